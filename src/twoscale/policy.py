"""The numerical choices that several checks share. A tolerance of one method stays beside it."""

# Stands for the limit eps -> 0 in a formula that is read at high precision. Constants of 1e9 and
# 1e-9 in one model stay far from it.
SMALL_EPS = 1e-24
# Stands for the limit in doubles, which keep ten digits of the slow eigenvalues here. It steers a
# search and decides nothing.
STEERING_EPS = 1e-6

# Digits of a formula at SMALL_EPS: enough to see a term of order eps^4 beside one of order 1/eps,
# with digits to spare.
FORMULA_DIGITS = 200
# A mean costs a quadrature, so formulas with one get fewer digits.
MEAN_DIGITS = 64
# In a determinant each variable may cancel one power of 1/SMALL_EPS.
DIGITS_PER_VARIABLE = 25
# Digits of a solve that confirms a failure seen in doubles: its error is 1e-9 of their rounding.
CONFIRMING_DIGITS = 25

# In doubles, a real part below this fraction of the largest eigenvalue may be rounding.
NEUTRAL = 1e-12

# CPU seconds for the proof of a whole claim, and for a lemma that a search can do without.
PROOF_SECONDS, LEMMA_SECONDS = 8.0, 0.3
