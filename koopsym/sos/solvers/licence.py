"""Whether MOSEK can solve here, and if not, why."""

from dataclasses import dataclass

_OTHERS = "The solvers auto, schur, clarabel and scs need no licence."
_REQUEST = (
    "Academic and trial licences are free at https://www.mosek.com/license/request/; save the file as "
    "~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE."
)
_SERVER = "Check the server that the licence file or MOSEKLM_LICENSE_FILE names."
_LICENCE_CODES = range(1000, 1029)
_MISSING_FILE = 1008
# By MOSEK's response code. Any other code is given in MOSEK's own words.
_CAUSES = {
    1001: ("MOSEK's licence has expired", _REQUEST),
    1002: ("MOSEK's licence is for an older version of MOSEK", "Renew it, or install the version it covers."),
    1003: ("MOSEK's licence server is too old for this version of MOSEK", "Upgrade the server."),
    _MISSING_FILE: ("MOSEK finds no licence file", _REQUEST),
    1014: ("MOSEK's licence manager reports an error", "Check that the licence file is whole and unedited."),
    1015: ("MOSEK's licence server does not respond", _SERVER),
    1016: ("all of MOSEK's licence tokens are in use", "Try again later, or with fewer processes."),
    1017: ("the daemon on MOSEK's licence server is not running", _SERVER),
    1018: ("MOSEK's licence lacks a feature", "Semidefinite programs need both PTS and PTON."),
    1021: ("MOSEK cannot connect to its licence server", _SERVER),
    1025: ("MOSEK's licence is for another computer", _REQUEST),
    1026: ("MOSEK's licence server is too old for this version of MOSEK", "Upgrade the server."),
}
_ASKS_PER_REFUSAL = 200  # a dead server takes seconds to refuse, and a search solves hundreds of programs


@dataclass(frozen=True)
class Obstacle:
    """`reason` is a clause. `absent` means that nobody has set MOSEK up here, so nothing has gone wrong."""

    reason: str
    remedy: str
    absent: bool = False

    @property
    def advice(self) -> str:
        return f"{self.reason}. {self.remedy} {_OTHERS}"


NOT_INSTALLED = Obstacle(
    "MOSEK is not installed", "Run `pip install mosek`; there is no MOSEK 11 for Intel Macs.", absent=True
)


@dataclass
class _Memory:
    """What this process last learnt of the licence."""

    granted: bool = False
    refusal: Obstacle | None = None
    asks_left: int = 0


_memory = _Memory()


def obstacle(*, afresh: bool = False) -> Obstacle | None:
    """None if MOSEK can solve here. Unless `afresh`, a recent refusal is repeated without asking again."""
    if _memory.granted:
        return None
    if _memory.asks_left > 0 and not afresh:
        _memory.asks_left -= 1
        return _memory.refusal
    try:
        import mosek
    except ImportError:
        return NOT_INSTALLED
    # Fusion solves in the global environment, so that is where Model.putlicensepath has its effect.
    environment = mosek.Env(globalenv=True)
    try:
        for feature in (mosek.feature.pts, mosek.feature.pton):
            environment.checkoutlicense(feature)
    except mosek.Error as error:
        return refused(int(error.errno))
    finally:
        environment.checkinall()  # a worker process may need the token
    _memory.granted, _memory.asks_left = True, 0
    return None


def is_refusal(code: int) -> bool:
    return code in _LICENCE_CODES


def refused(code: int) -> Obstacle:
    """Explain MOSEK's response `code`, and remember it."""
    import mosek

    words = mosek.Env.getcodedesc(mosek.rescode(code))[1].rstrip(".")
    reason, remedy = _CAUSES.get(code, (f"MOSEK grants no licence: {words}", _REQUEST))
    found = Obstacle(f"{reason} (error {code})", remedy, absent=code == _MISSING_FILE)
    # Looking for a file again costs nothing, and its path may be given later.
    _memory.granted, _memory.refusal, _memory.asks_left = (
        False,
        found,
        0 if found.absent else _ASKS_PER_REFUSAL,
    )
    return found
