"""The numbers by which equations become polynomials."""

MODEL_DEGREES = (11, 9, 7, 5, 3)  # the first is taken whose Gram matrix has at most MODEL_GRAM rows
MODEL_GRAM, BETTER_MODEL_GRAM = 36, 84  # the second for degree 5, where there are few claims
POLE_CLEARANCE = 0.9  # a box ends at this share of the way to a pole or branch point
CLEARANCE_ACCURACY = 0.97  # to which that is bisected
CLEARANCE_HALVINGS = (80, 6)  # at most: from the origin, and from a box that is clear
BOX_DIGITS, TANGENT_DIGITS = 4, 7  # of a box's ends, and of the model's linearisation
GOOD_FIT = 1e-3  # the error, relative to the largest term beside it, at which the degree stops rising
COARSE_FIT = 20  # at this many times that error, a tighter bound matters more than the true linearisation
LAWSON_ROUNDS, LAWSON_FLOOR = 12, 1e-3  # of reweighting towards the minimax fit; the least reweighting
GRID_POINTS = (0, 200, 20, 7, 4, 3)  # on each side of zero and each axis, by a term's number of states
NEAR_POINTS, NEAREST_POINT = 12, 1e-4  # further ones on each axis, down to this share of the box
BOUND_SLACK = (0, 1e-4, 2e-3, 3e-2, 0.15, 0.4)  # of the nonlinear part, added to keep a bound's proof short
LEAST_SLACK = (1e-6, 1e-40)  # relative to the term, and absolute
BOUND_SPARES = (1.08, 1.5, 4.0)  # factors on the sampled error, tried in turn as its bound
COEFFICIENT_NOISE = 0.1  # of that error, that rounding the coefficients may add
LARGEST_VALUE = 1e100  # of a term on its box
ROUNDING_ERROR = 1e-12  # a slope below this share of its term's size is zero
RANGE_POINTS = 4000  # of the grid on which a function's range over states and parameters is sampled
RANGE_SPARES = (1e-3, 0.03, 0.3, 2)  # shares of that range that are added at each end, tried in turn
