"""Limits on formulas, far above real use. Each is checked before the work that it bounds."""

MAX_LENGTH = 10_000  # characters in a formula
MAX_NESTING = 50  # operators, brackets and calls inside one another
MAX_TERMS = 1_000  # terms, once products and powers are expanded
MAX_PRODUCTS = 50_000  # pairs of terms multiplied while expanding one formula
MAX_COLUMNS = 1_000  # columns of a model matrix
MAX_GROUPS = 1_000  # groups, and intervals of one cut()
MAX_LEVELS = 200_000  # levels of one factor, such as the matched sets in strata()
MAX_BASIS = 50  # columns of one poly(), ns() or bs()
MAX_VECTOR = 10_000  # values in one c(), seq() or a:b
MAX_DISTINCT = 20  # distinct values of a number that serves as a group, exposure or cause
