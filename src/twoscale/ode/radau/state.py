"""The layout of the arrays in which a solve in doubles lasts between compiled calls."""

# The entries of `clock`. Time is TIME + REST, so that a step may be shorter than the spacing of
# doubles, as in a layer after a jump. PERTURBATION moves the state, relatively, after a step.
TIME, REST, STEP, END, RTOL, PERTURBATION = range(6)
# Counts of all steps, of those too long for a growing mode, and of components seen under their
# floor; then the time at which the solve last stalled, and the rejections since.
STEPS, UNSTABLE, UNDER_FLOOR, STALL_TIME, STALLS = range(6, 11)
# The rows of `track`, with a column for each component. Under THRESHOLD it moves to logarithms.
# SEED is the relative error that a step is taken to add, with a random sign. DRIFT is what those
# errors have grown to, an estimate of the global error, and CARRIED its next value.
VALUE, FLOOR, THRESHOLD, PEAK, NOISE, SEED, DRIFT, CARRIED = range(8)
# A record is a step: its start (two parts), its length, then y and the stages of each component.
HEAD = 3
