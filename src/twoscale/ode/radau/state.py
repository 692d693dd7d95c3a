"""The layout of the arrays in which a solve in doubles lasts between compiled calls."""

# The entries of `clock`. Time is TIME + REST, so that a step may be
# shorter than the spacing of doubles, as in a layer after a jump.
TIME, REST, STEP, END, RTOL, KICK, STEPS, DOUBTS, SANK, ANCHOR, FUTILE = range(11)
# The rows of `track`, with a column for each component.
# SEED is the relative error that a step is taken to add, with a random sign. DRIFT is what those
# errors have grown to, and CARRIED its next value.
VALUE, FLOOR, TRIP, PEAK, NOISE, SEED, DRIFT, CARRIED = range(8)
# A record is a step: its start (two parts), its length, then y and the stages of each component.
HEAD = 3
