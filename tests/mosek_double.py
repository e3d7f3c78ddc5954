"""A stand-in for MOSEK's optimizer, which cannot run without a licence and is never called here.

Fusion builds the task and reads the solution back as it always does. In between, Clarabel solves the task's
data, and the solution is put in through MOSEK's own putxx, putbarxj and puty.
"""

import mosek
import numpy as np
from scipy import sparse

from koopsym.sos.solvers import clarabel, licence
from koopsym.sos.solvers.conic import Conic, Outcome, triangle

INTERIOR = mosek.soltype.itr
UNKNOWN = mosek.prosta.unknown, mosek.solsta.unknown
STATUSES = {
    Outcome.SOLVED: (mosek.prosta.prim_and_dual_feas, mosek.solsta.optimal),
    Outcome.INFEASIBLE: (mosek.prosta.prim_infeas, mosek.solsta.prim_infeas_cer),
    Outcome.UNBOUNDED: (mosek.prosta.dual_infeas, mosek.solsta.dual_infeas_cer),
}


class MosekDouble:
    """A test sets the attributes to make it misbehave."""

    def __init__(self, monkeypatch):
        self.refusals = {}  # the name of MOSEK's error, by licence feature
        self.error = None  # the name of the error that each solve raises
        self.stalls, self.steps = False, 200
        self.solves, self.checkouts, self.parameters = 0, 0, {}
        monkeypatch.setattr(licence, "_memory", licence._Memory())
        monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda _, feature: self._check_out(feature))
        monkeypatch.setattr(mosek.Task, "optimize", lambda task: self._optimize(task))
        # MOSEK has no call that sets a status.
        monkeypatch.setattr(mosek.Task, "getprosta", lambda task, _: task.statuses[0])
        monkeypatch.setattr(mosek.Task, "getsolsta", lambda task, _: task.statuses[1])

    @staticmethod
    def _raise(name):
        code = getattr(mosek.rescode, name)
        raise mosek.Error(code, mosek.Env.getcodedesc(code)[1])

    def _check_out(self, feature):
        self.checkouts += 1
        if repr(feature) in self.refusals:
            self._raise(self.refusals[repr(feature)])

    def _optimize(self, task):
        self.solves += 1
        if self.error:
            self._raise(self.error)
        names = ("intpnt_co_tol_rel_gap", "intpnt_co_tol_near_rel")
        self.parameters = {name: task.getdouparam(getattr(mosek.dparam, name)) for name in names}
        outcome, _ = self.solve(task, self.parameters[names[0]], self.steps)
        task.statuses = UNKNOWN if self.stalls else STATUSES.get(outcome, UNKNOWN)
        return mosek.rescode.ok

    @staticmethod
    def solve(task, tolerance=1e-9, steps=200):
        """Put Clarabel's solution into `task`; return the outcome and the objective."""
        assert task.getnumacc() == 0
        count, rows = task.getnumvar(), task.getnumcon()
        sizes = np.array([task.getdimbarvarj(j) for j in range(task.getnumbarvar())], dtype=int)
        starts = np.cumsum([0, *(sizes * (sizes + 1) // 2)])

        def packed(height, at, blocks, lower, upper, values):
            # MOSEK stores lower triangles by columns, which is the order of upper ones by rows.
            at, blocks, i, j = (np.array(each, dtype=int) for each in (at, blocks, upper, lower))
            places = starts[blocks] + i * sizes[blocks] - i * (i + 1) // 2 + j
            values = np.array(values) * np.where(i == j, 1, 2**0.5)
            return sparse.csc_matrix((values, (at, places)), (height, starts[-1]))

        row_of, column_of, values = task.getatrip()
        plain = sparse.csc_matrix((values, (row_of, column_of)), (rows, count))
        kinds, bounds, _ = task.getvarboundslice(0, count)
        row_kinds, target, _ = task.getconboundslice(0, rows)
        free, nonnegative, fixed = (
            [j for j in range(count) if kinds[j] == kind]
            for kind in (mosek.boundkey.fr, mosek.boundkey.lo, mosek.boundkey.fx)
        )
        assert set(row_kinds) == {mosek.boundkey.fx}
        assert len(free + nonnegative + fixed) == count and not any(bounds[j] for j in nonnegative)
        moving, linear, scalars = free + nonnegative, np.array(task.getc()), np.zeros(count)
        scalars[fixed] = np.array(bounds)[fixed]
        terms, *costs = task.getbarcblocktriplet()
        cost = np.append(linear[moving], packed(1, [0] * terms, *costs).toarray())
        matrix = sparse.hstack(
            [plain[:, moving], packed(rows, *task.getbarablocktriplet()[1:])], format="csc"
        )
        sign = 1 if task.getobjsense() == mosek.objsense.minimize else -1
        conic = Conic(
            matrix, target - plain @ scalars, sign * cost, len(free), len(nonnegative), tuple(sizes.tolist())
        )
        answer = clarabel.solve(conic, tolerance, {"max_iter": steps})
        x, y = np.nan_to_num(answer.x), sign * np.nan_to_num(answer.dual)
        value = cost @ x + linear @ scalars + task.getcfix()
        scalars[moving] = x[: len(moving)]
        task.putxx(INTERIOR, scalars)
        for number, (size, span) in enumerate(conic.spans()):
            task.putbarxj(INTERIOR, number, x[span] / triangle(size)[2])
        task.puty(INTERIOR, y)
        task.putslc(INTERIOR, sign * np.maximum(sign * y, 0))
        task.putsuc(INTERIOR, sign * np.maximum(-sign * y, 0))
        return answer.outcome, value
