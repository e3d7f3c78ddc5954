"""The numbers by which guesses are improved. Shares of a radius are along a ray, to the region's boundary."""

import numpy as np

# Which regions are grown
WORTH_A_CURVED_B = 1.195  # the gain in volume for which an ellipsoid is given up: a fifth, less noise
WORTH_A_DEGREE = 1.08  # that for which b keeps two more degrees
WORTH_MORE_TERMS = 1.1  # that for which a law keeps nonlinear terms, and b's next degree is tried
WORTH_ASKED_TERMS = 1.01  # that for which a law keeps those that the user has asked for
HIGHEST_B_DEGREE, HIGHEST_LAW_DEGREE = 8, 3  # unless the user chooses
FEW_STATES, CHEAP_B, CHEAP_GRAM = 3, 20, 60  # unasked, b's degree rises only within these, in states and rows
MOST_WORK = 1800  # nor after so many steps, each weighted by the states and by its variables
WORK_PER_VARIABLE = (1 / 40, 1 / 6)  # for each coefficient of b, and each balance
MAX_B_MONOMIALS = 35  # the rows of the Gram matrix of a searched b
RESTART_SHARES, RESTART_GAIN = (0.9, 0.5), 1.3  # of the box, for a fixed domain; its least gain in radius
RESTART_TRIES = 2  # descents on it
RESTART_ROUNDNESS, RESTART_DECAY = 0.1, 0.1  # the sphere that is added to its b, and the decay that it keeps

# The box that follows a region
MOST_BOXES = 10  # that are tried
ELLIPSOID_ROOMS = (1.35, 1.04)  # the next box over the region: while that gains, and then to tighten it
CURVED_ROOM, LEAST_BOX_SHARE = 1.5, 0.3  # the same where b's degree may rise; over this share of the last box
BOX_SETTLED, BOX_GAIN = (0.85, 1.05), 0.03  # it stops at a box so near the last, or with so little gain
TOUCHING = 0.9  # the share of an end of the box at which that is taken to hold the region
DEFAULT_WIDENING, MOST_WIDENINGS = 4, 2  # of a default end that does so, and how often
ACCURACY_GAIN, COARSEST_FIT, FINEST_FIT = 8, 0.03, 1e-4  # for a box that allowed no region: its next error
NARROWING, MOST_NARROWINGS, BOX_CUT = 0.8, 100, 3  # in steps for the coarse states, or all by the last factor
CLIPPED_SHARES = ("0.7", "0.45", "0.25", "0.12")  # of a law in the equations, that clipping leaves at least

# The start of a descent
START_SHIFTS = (1.5, 1 / 3)  # LQR's poles lie this far left: of the rate aimed at, and of the natural one
FIRST_DECAY_SHARE, BEST_DECAY_SHARE = 0.05, 1 / 3  # of the natural rate: the first decay margin, and the best
GAIN_BOOSTS = (3, 10, 30, 100)  # multiples of LQR's gain that may outweigh a model's errors
MOST_HALVINGS, SETTLED_MARGIN = 60, 0.05  # of the start's radius, until its margin changes this little
FULL_LEVEL = 0.9  # with a rate filter, a robust ellipsoid that holds up to this level needs no descent
NEW_TERMS_SIZE = 0.01  # on the boundary, of the terms that raise b's degree
FIRST_EFFORTS = ((1, 1), (1, 5), (0.01, 3), (100, 1))  # the first LQR designs' effort, and factor on the gain
WEIGHTINGS_PER_STATE = 10  # further ones, for each state beyond those
WEIGHT_STEP, MOVED_WEIGHTS = 2.0, 0.4  # by which the log of a weight moves, and the share of them that do
FIRST_SIZE, TRIED_GROWTH = 0.03, 1.3  # the radius at which they are judged: of the box, then of the best
JUDGING_RAYS, JUDGING_SHARES = 8, np.r_[1e-3, np.geomspace(0.2, 3, 9), 10, 40]  # per state, and along each
REBALANCINGS, REBALANCING_POWER, WEAK_MARGINS = 3, 0.7, 0.3  # towards the margins this near the least
HOPELESS_START = 1e4  # the log-radius that one loses if it allows no region
UNJOINED = 1e-6  # a correlation in LQR's value below this leaves two states in different blocks
MOST_LAW_TERMS = 200  # beyond these, a law's nonlinear terms are those of the plant

# Samples
NEAR = 1e-3  # the share of a radius that counts as next to the equilibrium
PLANE_RAYS, RAYS_PER_STATE, RAYS_PER_TERM = 120, 60, 12  # in two states, and in more
MOST_RAYS = (200, 900)  # for an ellipsoid, and for another b
SIZE_RAYS, EXTENT_RAYS = 200, 500  # on which a region's rough size, and its extent, are taken
FIRST_SHARE = 0.05  # where a descent's grid starts
ELLIPSOID_SHARES, PLANE_SHARES, CURVED_SHARES = 5, 14, 7  # its further points on a ray
FINE_SHARES = np.r_[np.geomspace(NEAR, 0.1, 5), np.linspace(0.14, 0.9, 20), np.linspace(0.92, 1, 5)]
ROUGH_SHARES, LEVEL_SHARES = FINE_SHARES[4::5], np.r_[FINE_SHARES, 1.02, 1.04, 1.07]  # fewer, and further
RADIUS_STEPS, RADIUS_ACCURACY = 40, 1e-5  # of Newton's method for the log of a radius
RADIUS_STRIDE = 1.0  # its longest step
LEAST_POWER = 0.5  # a floor on the power by which b grows along a ray
UNCONSTRAINED = 1e9  # the margin at a point that no inequality is about
EQUATION_WEIGHT = 100  # by Finsler's lemma, p > 0 where h = 0 if p + this·h² > 0

# Worst points
KEPT_POINTS, KEPT_PER_STATE = 300, 60  # that are remembered, and more for each state beyond FEW_STATES
CURVED_POINTS, CURVED_WEIGHT = 1000, 30  # there, for a b above degree 2; and the factor on their barrier
TRACKED_POINTS = 40  # new ones at each step, and old ones that are followed
MEASURED_POINTS = 120  # for a region's final size
CONE_SHARE, VALLEY_SHARE = 1 / 8, 1 / 8  # of the rays, in which each is lowest; and per state, along valleys
OTHER_KIND_EVERY, BOUNDARY_EVERY = 4, 3  # one in so many is for a margin but the decrease, or on the boundary
VALLEY_SPAN = 1.5  # shares along a valley are drawn up to this, and cut at the boundary
TRACKING_DISTANCE, SAME_POINT = 0.1, 1e-3  # apart, for two points to be tracked again, and to be kept
EXTREMES_PER_STATE, EXTREME_POWER = 8, 5  # beyond FEW_STATES; of the normal numbers that mix their states
FEWEST_MOVES, MOST_MOVES = 5, 16  # of a point down its margin: one more for each state
TRUST, DISTRUST = 0.5, 1 / 3  # the longest move, and the share of one that fails that is tried next
LEAST_DEPTH = 0.02  # a point within this of the boundary is on it

# Points of the sets
UNSAFE_POINTS, LEAST_UNSAFE_POINTS = 600, 80  # on all the unsafe sets, and on each
KEPT_EXTREMES = 96  # the points of a set where b was extreme that are remembered
START_PRICE = 1  # of the starts' log-radius beyond the region
START_SHARPNESS = 3  # of their soft maximum, over the barrier's root
START_SPARE, LEVEL_SPARE = 0.01, 1.01  # left about the starts: in log-radius by a descent, in b for rounding
MISSED_START = 10  # the log-radius that a region loses if it misses a start at all
WORTH_NEARING = 0.002  # the overshoot that b's degree must then gain
START_WORK = 2  # the factor on MOST_WORK while a start is missed
FITTED_ROOM = 1.5  # for a b that is solved for: its box over the reach
FITTED_START = 0.95  # its bound on the starts
FITTED_DECAY = 0.1  # the share of the decay margin that it keeps

# The merit, in units of the region's log-radius
ROUNDNESS, SHARPNESS = 0.15, 12  # the weight of the largest ball inside, and the power of its soft minimum
DECAY_PRICE, CLIPPED_DECAY_PRICE, FIXED_DECAY_PRICE = 0.06, 0.02, 0.001  # of the log of the decay margin
EFFORT_PRICE, CLIPPED_EFFORT_PRICE = 0.01, 0.002  # of the l1 and l2 norms of the gains, in their units
PRICED_STATES = 4  # in more, those prices stay the same in log-volume, and b keeps to the plant's blocks
L1_SMOOTHING = 1e-5  # added under the root in |gain|
UNUSED_GAIN, SPARSITY_PRICE = 0.01, 0.01  # a gain below this many units is dropped, at this much log-radius
BARRIERS = (1e-2, 1e-3, 1e-4)  # the weights of the sampled margins' barrier, a descent for each
BARRIER_SHARE = 0.1  # of the barrier or its root: for the other barriers, the parabola and a settled merit
ELLIPSOID_BARRIER = 1e-6  # the share of its barrier that a quadratic b needs to stay definite
MOST_ROUNDS, UNSETTLED_GAIN = 4, 0.1  # of those descents, while a round's results differ by this log-radius
AS_LARGE = 0.002  # a region under a lower barrier is preferred within this much log-radius
MARGIN_SCALE = 20  # margins are measured against at most this many times the decay margin
KEPT_DECAY, DECREASE_SPARE, LIMIT_SPARE = 0.25, 0.99, 0.998  # of that margin and of levels, left for a proof

# The steps of a descent
MOST_STEPS, SETTLED_STEPS = 30, 4  # it also stops once so many have gained next to nothing
SUFFICIENT_GAIN, LINE_HALVINGS, SHORTEST_STEP = 0.05, 8, 0.01  # Armijo's rule
LEAST_DAMPING, MOST_DAMPING = 1e-2, 1e6  # of Levenberg and Marquardt
EASING, STIFFENING, REJECTION = 0.3, 0.75, 1000  # on the damping, after a full, a short and a failed step
FEASIBLE_MERIT = 30  # above this the penalties would drown the damping, so it is scaled with them
METRICS = (0.02, 3e-4)  # the damping of the other variables; less beside an ellipsoid, whose steps are convex
SHAPE_METRIC = 0.01  # that of b's own barrier
LARGEST_LOG_STEP = 3  # in any variable that moves by its logarithm
BACK_OFF, LARGEST_BACK_OFF = 1.05, 16  # b is scaled to this where a margin first fails, by at most that
WIDENING = 3  # b is divided by this for as long as that gains
LINEARISED_QUANTILE, LINEARISED_MARGIN = 0.6, 0.5  # the decrease below this quantile, and others below this
MOST_DRIFT = 10  # the condition number of an ellipsoid in z at which a descent takes new coordinates
MODEL_STEPS, MODEL_HALVINGS, MODEL_RIDGE = 10, 16, 1e-13  # Newton's method on the local model
CURVING_POINTS = 150  # those of the highest price stand for all, in the errors' curvature
FIT_POINTS = 3  # per coefficient, to change a Gram matrix's coordinates

# The highest level for a density
LOWEST_LEVEL, FIRST_STRIDE = 1e-10, 4.0  # of the level that fills the box; the strides towards it double
LEVEL_ACCURACY, COSTLY_LEVEL_ACCURACY = 1.02, 1.5  # of the bisection; the second for a box of models
LEVEL_RETREATS = ("0.99", "0.95", "0.8", "0.5")  # at the edge of feasibility there is no room to round

# Other global shapes, for a law of less effort
DRAWN_SHAPES, NEARBY_SHAPES, PROVED_SHAPES = 40, 30, 3  # from random weights, near the best, and then proved
WEIGHT_DECADES, SHAPE_NUDGE = 0.75, 0.15  # how far weights are from Bryson's, and a shape from the best
EFFORT_DECAY_SHARE = 0.25  # of LQR's slowest decay, which such a law is asked to keep

# Laws for a cost
COST_SLACK, LEAST_SLACK = 0.002, 1e-6  # the share of the cost that is given up for a short law
GAIN_SHARE = 0.2  # and at most this share of the gain over LQR
SLACK_SHARES = (1, 0.3, 0.1, 0.01)  # of that, tried until simulation bears the short law out
START_NOISE, MEAN_NOISE = 1e-3, 1e-4  # of a simulated cost: from one start, and on average
TERM_SLACK, LEAST_COST_DIGITS = 0.8, 2  # the share of the slack that dropped terms may use
COST_DEGREE, SCALAR_COST_DEGREE = 5, 9  # of the law, in several states and in one
COST_GRAM, VALUE_TERMS, VALUE_EXCESS = 130, 220, 3  # its rows; the value's terms, and degree above the law's
STARTS_PER_STATE = 60  # that are simulated
INNER_EVERY, EDGE_EVERY = 5, 8  # one start in so many is moved inwards, or to the boundary
INNER_VOLUMES = (0.8, 0.57)  # shares of the plain region on which a law is tried; the last is designed for
CHECKED_VOLUME = 0.4  # the share of it in which a law must keep the input limits to be worth a proof
KEPT_MARGIN, KEPT_DECREASE = 0.04, 0.25  # of a limit, and of the plain law's decrease, that a law leaves
RESTRICTION_RAYS, RESTRICTION_SPARE = 300, 0.02  # per state; and how far a law may overstep a restriction
POLE_SHIFTS = 25  # that are tried for an LQR that has the decay rate
POLICY_ROUNDS, POLICY_SETTLED = 14, 2e-4  # of policy iteration, until one gains this share of the cost
POLICY_STEPS = (1, 0.4, 0.1)  # shares of the way to the improved policy, tried in turn
ESCAPE_REACH, ESCAPE_COST = 2.5, 20  # a start that goes this many times as far costs so many times as much
LEAST_SETTLED = 0.2  # the share of the starts that must come to rest for a value to be fitted
RELATIVE_WEIGHT, RELATIVE_FLOOR = 0.3, 0.01  # of each start's relative cost, so that small starts count too
NEGLIGIBLE_COST, CLIPPED_WEIGHT = 1e-7, 1e-4  # a point's share that is dropped; the weight of a clipped one
RIDGE, HELD_TOLERANCE = 1e-11, 0.01  # of the least squares for a law; how far a held gain may move

# Laws for a sampled loop
LEAST_HALF_WIDTH = 1 / 8  # of a state's range: a log that barely crosses the equilibrium asks no tight hold
AIMED_ERROR_GAIN, ERROR_GAIN_PRICE = 0.7, 20  # for the errors' peak gain, which a proof needs below 1
COVERED_GAIN, HOPELESS_GAIN = 0.96, 1.3  # one that leaves a proof room; one that less reserve cannot mend
LEAST_ROBUST_RESERVE = 0.2  # that is kept while covering a confidence set
GAP_ROUNDS = 4  # how often the law is tuned with further unstable delays, and how many are added each time
LOOP_DIGITS, KEPT_LOOP_DECAY = 3, 0.9  # the law's fewest digits, and the share of its decay that they keep
TUNING_SAMPLES = 12  # the most in a delay; a longer one is tuned with a longer step
DISCOUNT_ROUNDS = 25  # an unstable start is judged under a discount, which is withdrawn in so many rounds
FIRST_DISCOUNT, DISCOUNT_SHARE = 0.2, 0.25  # its room beyond the growth: of that, then of the last gain
SLOW_GROWTH, STALLED_ROOM = 1e-2, 1e-3  # relative: a growth or a gain that is next to none, and such room
PRESCRIBED_DECAY, MOST_PRESCRIBED = 0.8, 1 / 8  # a degree of stability: of the slowest decay, of the speed
TUNING_STEPS, DISCOUNTED_STEPS = 60, 20  # of SLSQP, without and with a discount
LEAST_GAIN_SCALE = 0.3  # the unit of a small gain in those steps
TUNING_ACCURACY = {"ftol": 1e-5, "eps": 1e-6}  # at which SLSQP stops, and its differences
COST_DOUBLINGS, DIVERGED, UNSTABLE_COST = 40, 1e30, 1e6  # of the summed samples; the log-cost of a divergence

# A density that stands alone
ALPHA_SHARES = ("5/4", "3/2", "2", "3", "5", "8", "14", "25")  # of half the states, which α must exceed
TRIED_ALPHAS = 3  # the smallest that suit the linearisation, since a small α asks least far from it
RATIONAL_DEGREES = ((0, 1), (2, 3), (4, 5), (6, 7), (8, 9), (10, 11))  # of a's factor and of c, in turn
POLYNOMIAL_DEGREES = ((0, 3), (0, 5), (0, 7), (2, 7), (4, 9))  # the same where free inputs steer every state
REPULSIONS = (0.6, 0.3, 0.1, 0.0)  # the divergence at the other points of rest, over the plant's speed
REPULSION_ROUNDS, SLOW_REPULSION = 2, 0.2  # of solving again, for a rest that grows at this share of that
GOOD_MARGIN = 2e-3  # one that needs no further step
KEPT_DENSITY_MARGIN = 0.5  # the share of it that solving again must keep
CHEAP_DENSITY = 90  # rows of a Gram matrix
MOST_ROBUST_WORK = 2e6  # of one program for a box of models, in the units of MOST_DENSITY_WORK
PROVED_STEPS = 2  # in one region, before its proofs are given up
KEPT_CANDIDATES = 2  # pairs of b and α that go on to the next degree
LEAST_MARGIN, ROUNDING_MARGIN = 1e-4, 0.4  # of p over b; the share that rounding takes
LEAST_DENSITY_DIGITS = 3  # of a rounded law
WORK_POWER = 2.5  # a program's work is its rows to this power, times its blocks squared
MOST_DENSITY_WORK = 4e6  # of all the programs of one search
