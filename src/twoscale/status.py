"""Exit statuses."""

OK = 0
# A verdict contradicts its expectation, or a reference differs.
CONTRADICTED = 1
BAD_INPUT = 2
# Nothing contradicts, but a claim is inconclusive or a solve could not be finished.
UNDECIDED = 3
INTERRUPTED = 130
# All else went well, but the reader of standard output left early.
CLOSED_PIPE = 141
