"""The tolerances that decide what is feasible, reached or proven. All are relative."""

# Three units at 0.1 must fit a budget of 0.3, although their floating-point sum is above it.
ROUNDING = 4e-13
# A plan meets a level or a budget that it misses by no more than the rounding of a long sum.
LEVEL_TOLERANCE = 1e-12
# A floor's value comes through a row of a program, which rounds once more.
FLOOR_TOLERANCE = 10 * LEVEL_TOLERANCE
# A side constraint may be missed by the rounding of a sum or, if continuous, a solver's error.
WHOLE_ROW_TOLERANCE = 1e-13
CONTINUOUS_ROW_TOLERANCE = 1e-9
# Values this close are equal, and the other scenarios or the cost decide between their plans.
TIE = 1e-13
# Added to every computed bound: it covers floating-point error in the sums.
MARGIN = 1e-11
# A bound that a value passes by more than this is false, and not merely rounded.
CONTRADICTION = 1e-9
# Membership of a set allows for rounding in the chances.
MEMBERSHIP = 1e-9
# A continuous plan this close to a limit is reported as being at it.
TIGHT = 1e-7
# The gap at which a plan is called optimal.
EXACT_GAP = 1e-6
# The gap at which heuristics stop by default.
DEFAULT_GAP = 1e-3
# Bounds are padded, so no smaller gap can be met.
FINEST_GAP = 1e-9
# A source that costs nothing is ranked as if it cost this share of the cheapest other.
FREE_PRICE = 1e-9
# The most whole units of one source; floats count exactly to a little beyond.
MOST_UNITS = 2.0**50
# The tolerance of a worst case that only has to rank a plan, or to join a list of members.
ROUGH = 3e-3
# A sum of exposures may err by this share, which matters where a curve jumps.
EXPOSURE_ROUNDING = 1e-13
