"""The numbers with which a problem is posed."""

# Limits on the options
MAX_DESIGN_DEGREE, MAX_COST_DEGREE = 12, 16
MAX_ALPHA, MAX_LOOP_NUMBER, MAX_SEED = 10**6, 10**12, 2**63
SMALLEST_NUMBER, LARGEST_NUMBER = 1e-100, 1e30
MAX_INEQUALITIES = 40  # in each of avoid, keep and start
MAX_BOX_ENTRIES = 40_000  # the Gram entries that a box of models, with blocks for each coefficient, may add
WEIGHT_ROUNDING = 1e-12  # of its diagonal, by which floats may leave Q asymmetric or indefinite

# Sizes
DEFAULT_REACH = 10  # with no data and no box, a region may reach this many times a state's natural size
EQUATIONS_REACH = 4  # likewise for equations that are not polynomial
NEAR_REACH = 1e-3  # of the box on which equations are approximated for their linearisation alone
RANGE_IN_SIZES = 6  # a range of data is about this many of the state's natural sizes wide
UNITS_PRIOR = 0.3  # the weight of the user's own units against those that even out the coefficients
UNITS_ROUNDING = 0.1  # an exponent this close to the next whole number is taken as that
SYMMETRY_TOLERANCE = 0.04  # an interval is symmetric if its ends differ by this share of its width
COST_ZOOMS = (0, -3, 3)  # the decades at which a point is sought where a cost is negative

# Requirements
DECAY_SAFETY = 1.05  # the search aims this far beyond a decay rate, to leave room for rounding
WIDE_REACH, NARROW_REACH = 0.3, 0.05  # of the box, that a region must reach: for a wider set, for the last
USEFUL_RADIUS = 0.2  # of the box or the unlimited region, that the logged input range must leave
SET_DIGITS = 3  # of a default input limit, and of an ellipsoid about a box of models

# Points of a set
NEAREST, FURTHEST = 1e-6, 1e11  # the scales at which one is sought
UNBOUNDED = 1e9  # a point beyond this is too far
SCATTERED_POINTS, START_POINTS = 1500, 600  # that are drawn to find a set, and to outline the starts
OUTLINE_ROUNDS, DISTINCT_DECIMALS = 3, 4  # each draws about the last one's points, which differ in these
PROJECTION_STEPS, PROJECTION_ACCURACY = 60, 1e-10  # of Newton's method onto a set
CLIMBERS, CLIMBING_STEPS, CLIMBING_STENCIL = 16, 6, 1e-6  # towards a function's maximum on a set
CLIMBING_LENGTHS = (1, 0.3, 0.1, 0.02)  # of those steps, as shares of the distance from the equilibrium
WITNESSES, WITNESS_DIGITS = 12, (1, 2, 3, 4, 6, 9, 12)  # points that are rounded for an exact witness
START_ROOM = 3  # a default box reaches at least this many times as far as the start set

# Constant inputs that keep the equilibrium
OFFSET_DIRECTIONS = 3  # at most so many are combined
OFFSET_STEPS = (2, 5, 20)  # in units that move the poles by the plant's own speed
OFFSET_SHARES = (0.5, 0.25, 0.75, 0.05, 0.95)  # of the way between the input limits

# A loop's defaults
STEP_SHARE = 0.1  # of the shortest time constant, or of the delay, that a sample takes
MOST_DELAY_SAMPLES = 40  # a longer delay lengthens the sample
STEP_DIGITS, DELAY_DIGITS = 6, 3  # with which they are taken from a log

# Obstacles
POLE_DOUBT = 1e-3  # how far, relative to the plant's speed, rounding may have moved a repeated pole
LIMIT_ROUNDING = 2e-8  # relative: a unit in the ninth digit of each of two numbers
INTEGRAL_DEGREES, INTEGRAL_TERMS = (2, 4), 130  # of a conserved quantity; that allows 14 states, or 5

# Interval parameters
CHEAP_VERTICES = 16  # up to which intervals are cut unasked
MOST_CUT_VERTICES = 48  # and where nothing is proved
MOST_HALVINGS = 3  # of each interval
SIGN_POINTS = 33  # along an interval, between which a gain is sought to change sign
