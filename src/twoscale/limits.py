"""Limits on input. Each is well above real use, and keeps a refusal quick."""

FILE_BYTES = 1_000_000
SBML_BYTES = 20_000_000
REFERENCE_BYTES = 20_000_000
XML_DEPTH = 250
VARIABLES = 500
# `scales` keeps a dense Jacobian for each term.
SCALES_VARIABLES = 100
# Brackets, signs and powers inside each other, as written.
NESTING = 60
# The depth of a formula once its definitions are written out.
DEPTH = 120
# Operations in one formula once its definitions are written out.
FORMULA_SIZE = 200_000
# The size of a numeric exponent, as in x^1000.
EXPONENT = 1_000
# Decimal digits in the numerator or denominator of an exact number.
NUMBER_DIGITS = 2_000
# Digits that --digits may ask for.
DIGITS = 200
EXPANSION = 8
ORDER = 20
EXAMPLES = 1_000_000
OUTPUT_TIMES = 1_000_000
JOBS = 1_024
