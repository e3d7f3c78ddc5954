"""The numbers of the objective and the driver, and the guards of floating point that all stages share."""

# The objective
RESERVES = (0.5, 0.2, 0.05, 0.0)  # shares of further lag that a loop's law should survive, the best first
KEPT_VOLUME = 0.52  # of the plain design's region, that another law should keep: half, and sampling error
VOLUME_POINTS = 10_000
AS_GOOD_AS_LQR = 1.0005  # the cost over LQR's at which a given cost is low enough
NEAR_LQR = 1.1  # the same through a rate filter, since LQR reads the true rates
COST_STARTS = 300
FRUGAL = 2.0  # the same for a global law, with the cost of Bryson's rule
OVERPOWERING = 1.5  # |Gu| over |F|; a law below this does little more than cancel the plant's own terms
EFFORT_STARTS = 40

# Obstacles inside the region
WORTH_A_DENSITY = (1.2, 0.8)  # its volume over a shaped region's: with obstacles on its edge, and inside it
DENSITY_LEVELS = (1, 0.6)  # shares of the ellipsoid's level, tried in turn
DENSITY_EFFORT = 3  # the most that a free input may be, in sizes that cross the region at the plant's speed

# Stepping back, where a proof fails
RETREATS = (1, 0.96, 0.85, 0.6, 0.3, 0.1, 0.01, 1e-3, 1e-5)  # shares of a region's volume
RETREAT_STATES = 6  # in more, they are those of a section in so many states
LONG_SEARCH = 6  # from so many states, a modest region is proved early
MODEST_LEVELS = (0.8, 0.4)  # its share of a first level: for a dense proof, and for a sparse one
LEAST_CURVED_RETREAT = 0.6  # a searched b of degree above 2 gives way to a lower degree instead

# Floating point
TINY = 1e-300  # keeps a divisor or a logarithm finite
NOISE = 1e-9  # a relative difference below this is taken for rounding error
EPSILON = 1e-12  # likewise, for a result of few operations
