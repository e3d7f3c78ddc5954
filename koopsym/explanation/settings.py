"""The numbers at which something is worth saying, and those of the searches behind an explanation."""

# Warnings and advice
NOTICEABLE_OFFSET = 0.03  # of the data's reach, or of the region's
NEGLIGIBLE_REGION = 0.01  # of the box, or with none of a state's natural size
BEYOND_THE_LOG = 0.01  # of an input's logged range
NOTICEABLE_COST, WASTEFUL = 1.005, 10.0  # over LQR's: for a given cost, and for a global law
WIDE_GAP = 0.25  # between the bounds on a cost
NEAR_LIMIT = 0.8  # the share of its limit at which an input may be what bounds the region
AS_FAR = 0.98  # the share of the plain design's reach at which a region ends where that does
SAMPLED_POINTS = 2000  # of a region, inside it and on its boundary
MOST_NAMED = 3  # states or coefficients in one sentence, and by what factor they may trail the first
REPEATED_POLE = 1e-4  # the rounding error in a step's growth, for a repeated pole
DECIMALS = 9  # below these a direction's entry is zero
START_DRAWS, LEAST_STARTS = 100_000, 200  # about a start set, and the fewest in it that estimate a volume

# Counterexamples
FAR_REACH = 1000  # for a claim about the whole space, in the states' natural sizes
AXIS_STEPS = (1, -1, 0.1, -0.1)  # tried first, for a point that is easy to check by hand
SAMPLES, SAMPLE_DECADES = 20_000, 5  # random points, half of them drawn towards 0 by up to so many decades
GENERATIONS, SURVIVORS, CHILDREN, SPREAD_DECADES = 60, 40, 50, 4  # of the evolutionary search from there
CONFIRMED_POINTS, VALUE_DIGITS = 10, 6  # the points of a generation that are checked, and the value's digits
