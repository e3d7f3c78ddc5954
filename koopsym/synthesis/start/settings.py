"""The numbers of the first guesses."""

# The linearisation
NILPOTENT = 1e-3  # a spectral radius below this share of the matrix's norm says nothing of its speed
RANK_TOLERANCE = 1e-10  # of the controllability test
ZERO_POLE = 1e-7  # a real part below this share of the plant's speed is taken for 0
SCREEN_MARGIN = 1e-4  # by which the quadratic part of p must be definite

# Global candidates
SMALL_GRAM = 30  # up to these rows the controller may use every monomial, which gives the true l1 optimum
SEARCH_GRAM = 60  # above these, a dense controller is tried only if its degree was asked for
LEAST_LAW_DEGREE = 3  # of a global law, unless the user chooses
LQR_EFFORTS = (1.0, 10.0, 0.1)  # how cheap the inputs are, in the designs whose ellipsoids are tried as b
HIGHEST_B_DEGREE = 4  # of a global density's b, unless the user chooses
GLOBAL_DECAY_SHARE = 0.5  # of the rate that b can show, asked for since the bare l1 optimum is barely stable
ALPHA_DOUBLINGS = 14  # that are screened, from the least integrable α
ALPHA_FACTORS = (1, 2, 8)  # on the least α that passes the screen
FITTED_ALPHA_FACTORS = (1, 4, 32)  # on the least integrable α, where b is solved for
SLOWEST_DECREASE = 0.01  # of the plant's speed, asked of a Lyapunov function that is solved for
HIGHEST_POWER, HIGHEST_DENSE_DEGREE = 8, 6  # in such a function: of a single state, and of a mixed term
FITTED_SLACK = 1.0  # of its l1 norm, given up for short coefficients and room in the proof
LYAPUNOV_ALPHA_FACTOR = 20  # on |tr A| over the slowest decay, for a density that must come with it
FITTED_TERMS, FITTED_GRAM = 250, 140  # the most monomials of a dense b, and rows of any b's program
TRIAL_DAMPING, TRIAL_DIGITS = 4, 2  # of a trial law: what it adds, in the plant's speed; and its digits
VERTEX_DIRECTIONS = 400  # along which a Newton polytope's vertices are sought, in each round
ESCAPE_STARTS, ESCAPE_REACH = 16, (1, 30)  # simulated before a large program, this many natural sizes out
ESCAPE_HORIZONS = (0.1, 1, 10, 100)  # that follow one another, in the plant's own time
ESCAPE_TOLERANCE, ESCAPE_WORK = 1e-4, 2000  # of that simulation, and its most evaluations of the field
REST_STEPS, REST_ACCURACY = 8, 1e-9  # of Newton's method for another equilibrium

# Regional candidates for a density
REGIONAL_DECAY_SHARE = 0.25  # as GLOBAL_DECAY_SHARE
REGIONAL_ALPHA_FACTOR = 4  # on the least α that passes: as α grows, p ≥ 0 approaches the decrease of b
UNSCREENED_ALPHA_FACTOR = 8  # on the number of states, where p has no quadratic part to screen with

# The robust ellipsoid
GAIN_FREQUENCIES, LOWEST_FREQUENCY = 30, 1 / 3  # for a peak gain, from this share of the slowest pole
LARGEST_LOG_SCALE = 8  # by which the small-gain test may scale one error against the others
ROBUST_DECAY_SHARES = (0.05, 0.005)  # of the slowest pole's rate, that b keeps so that rounding spares it
RICCATI_PADDINGS = (1, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)  # tried in turn, to make its inequality strict
LMI_BARRIERS = (1.0, 0.1, 0.02, 0.004)  # weights of the inequalities' barrier against the volume
LMI_STEPS, LMI_DECREMENT = 200, 0.1  # Newton's method stops after so many steps, or at this decrement

# The paper's first-order route
PAPER_PROPOSALS = 4  # candidates of each scope
PAPER_LEVEL_STEP = 4  # between the levels of its regions
GENERATOR_DIGITS, PAPER_LAW_DIGITS = 10, 4

# Scheduled laws
SCHEDULE_DIGITS = 3  # of the closed loop that a law gives every plant, and of a fitted gain

# Regions on circles
SIZE_PRIOR = 1e-3  # the weight of the box, against an even linearisation, in a state's size
CIRCLE_ROUNDNESS = (0.5, 3.5)  # spheres that are added to LQR's form, in its least eigenvalue
CIRCLE_REACH, CIRCLE_EFFORT = 4, 1.5  # unless given: of a state in its sizes, and of an input in its own
ENERGY_POINTS, ENERGY_RIDGE, ENERGY_DOUBT = 4000, 1e-5, 1e-3  # of the fit; how far samples may miss its least
ENERGY_SHARES = (1, 0.7, 0.45)  # of the highest energy in the box, tried in turn
LEAST_ENERGY, AMPLE_ENERGY = 1.1, 1.6  # over the potential's range, to hold every angle; and over that
BAND_EFFORT, KEPT_BAND = 1.0, 0.3  # of LQR for the other states; the share of its band that the energy needs
REACH_SPARE = 1.05  # of the bounds that show such a region to be compact

# Holes
HOLE_POINTS, LEAST_HOLE_POINTS = 40_000, 30  # in the box, and in a set
HOLE_SPARE = 1.2  # the level of the ellipsoid about a set
BLIND_STARTS, BLIND = 12, 1e-12  # searches for a point of an edge where no input acts; their residual there
BRAKING_ROOM = 0.01  # of a hole's value at the equilibrium, at which a braking trajectory stops
