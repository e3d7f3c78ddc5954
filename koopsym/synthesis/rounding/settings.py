"""The numbers by which floats become short rationals."""

DIGITS = (1, 2, 3, 4, 5, 6, 8, 10, 13)  # tried in turn
FLOAT_DIGITS = 12  # of a number that is only passed on to a solver
EXACT_DIGITS = 15  # of one that must stay the float that it is
LEVEL_DIGITS = 3  # of a level and of a balance
START_SPARE = 1.001  # a level over the highest b on the start set, for a proof to have room
SLACK = 0.03  # the share of an optimum that is given up for short numbers, unless the user chooses
REGION_SLACK_SHARE = 0.25  # of that, in the log-radius, for the law and for an ellipsoid; less for another b
VOLUME_RAYS = 1000  # on which a rounded region is measured
SHAPE_ACCURACY = 0.02  # to which a rounded ellipsoid keeps its shape
