"""How far a number sent may be from the true one; see the page "File formats and limits"."""

_LEAST_DIGITS = 3  # a number that ends in zeros is taken as rounded, but to no fewer digits
WIDEST = 5 / 10**_LEAST_DIGITS  # so no number, and no sum of them, is off by a larger share


def rounding(count: int | None) -> float:
    """How far a number may be off, by its trailing zeros. A sum may be off by more."""
    if count is None or count % 10:
        return 0 if count is None else 0.5
    digits = str(count)
    zeros = len(digits) - max(len(digits.rstrip("0")), _LEAST_DIGITS)
    return 0.5 * 10 ** max(zeros, 0)
