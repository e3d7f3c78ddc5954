"""The numbers of the SOS programs."""

MAX_REGIONAL_GRAM, MAX_BOUND_GRAM = 170, 210  # rows of a Gram matrix: for a region, and for a cost's bound
ROOMY_ROWS = (36, 72)  # multipliers get more than their least degree within these rows: at first, at most
EXTRA_DEGREE = 4  # that a claim's degree is raised by, at most, beside a b of high degree
THIN = 30  # the condition number of b, after scaling each state, above which the states are mixed too
SAMPLED_POINTS = 2000  # on a region's boundary, and inside it

# The program for a law
STRICT = 1e-4  # how far from zero a strict inequality is kept, relative to its natural size
LEAST_DECAY_SHARE = 0.2  # of the decay margin, at which b must decrease throughout
FLOOR_SHARE = 0.01  # of its natural size, that a > 0 or a decay rate keeps to spare
NEAR_SIZE, NEAR_RATE_FACTOR = 1e-3, 100  # the plant's speed counts for at most this many times that near 0
STORED_DECAY_SHARE = 0.45  # of a stored Lyapunov function's decay margin: rounding may have cost half

# Proofs for a known law
FAR_POINTS = 30  # for a global claim, in the states' natural sizes
REFUTED = 1e-10  # a sampled value below minus this share of its terms' sizes saves a solve
ALPHA_SAFETY, ALPHA_FACTORS, LARGEST_RATIO = 4, (1, 30, 1000), 1e7  # on the sampled ratio that α must exceed

# Sparse proofs on an ellipsoid
CHEAP_ROWS = 105  # a dense proof up to this size takes seconds, and is the only one tried
CHEAP_PIECE_ROWS = 80  # the same for a claim with a set of its own, of which a clipped law has many
FALLBACK_ROWS = 120  # up to this, a piece's dense proof follows a sparse one that fails
CHEAP_ENTRIES = 9000  # in all their blocks, up to which cliques are merged
CLIQUE_ROWS = (25, 45, 70, 100)  # the sizes up to which they are merged, in turn
MOST_PRODUCTS, MOST_SPARSE_ENTRIES = 400, 50_000  # beyond these, a claim counts as dense
SPARSE_SHARE = 0.7  # of the dense proof's entries, above which a sparse one is not worth trying
ORTHOGONAL_PASSES, ORTHOGONAL_ENOUGH = 4, 0.3  # at most, and the squared cosine that ends them
FORM_DIGITS = 2  # of the multiples that each pass subtracts
PROJECTION_LOSS = 1e-4  # of the level, in rounding an ellipsoid's projection
ALPHA_SPARE = 1.1  # on the least α at which the proof of the decrease holds that of the density

# A clipped law
CHEAP_PIECES = 12_000  # entries of all the pieces' blocks, within which they are proved, being the tightest
MOST_PIECES = 200_000  # and within which they are tried if the one proof on the saturation's graph fails
GRAPH_DEGREE = 4  # of that proof, at least: constant multipliers would give only a global sector bound

# Bounds on a cost
NEARLY_FULL, FULL_LEVEL_DIGITS = 1.02, 6  # an ellipsoid within this level of the user's box is taken up to it
HIGHEST_BOUND_DEGREE = 14
BOUND_EFFORT = ((20, 14, 0.002), (45, 12, 0.01), (85, 4, 0.01), (85, 6, 0.015), (130, 4, 0.04))
"""A bound with Gram matrices of so many rows, and of this degree, is sought while the gap is above this."""
SPREAD_ROWS, SPREAD_FACTOR = 56, 1.5  # no degree closes a confidence set's spread, so larger rows count more
TIGHTER = 3e-4  # the share by which a bound of higher degree must gain
WORST_GAP_SHARE, GAP_FLOOR = 1 / 3, 0.01  # the weight of the worst point's gap; its floor, of the mean
BOUND_ALLOWANCES = (3e-4, 5e-3, 0.1)  # the shares by which a bound is loosened for room to round, in turn
BOUND_DIGITS, KEPT_MARGIN = 3, 0.7  # the fewest digits of a bound, and the share of each margin they keep
ROUNDING_ALLOWANCES = 3  # the most that they may move it, in those allowances
BOUND_POINTS, EDGE_EVERY = 3000, 8  # at which a bound is judged; one in so many is on the boundary
INNER_POINTS, INNER_SCALE = 300, 30  # further ones, so many times nearer to the equilibrium
NEAR_WEIGHT, NEAR_FLOOR = 0.3, 0.02  # of a bound's relative size in its mean, so that small starts count too
BOUND_MARGIN = 1e-4  # what each inequality has to spare, as a share of the mean running cost
PRICED_LIMIT = 0.7  # the share of its limit at which an input gets a multiplier in the lower bound
OBJECTIVE_DIGITS, LEAST_RECIPROCAL = 8, 1e-30

# A density that stands alone
LEAST_A = 3e-3  # of its largest value in the region
EDGE_MARGIN = 0.1  # the inward flow on an edge, relative to the margin of p
LIMIT_SPARE = 5e-3  # of an input limit, that is left for rounding
OVER_THE_DRIFT = 2  # a free input may be this many times what cancels the drift along it
