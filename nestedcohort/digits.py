"""Numbers as R prints them: a column shares the decimals that its neediest entry asks for."""

import numpy as np

from nestedcohort.core.numerics.arrays import Floats

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
STAR_LEGEND = "---\nSignif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


def _magnitudes(values: Floats, digits: int) -> tuple[Floats, Floats]:
    """The exponent of each finite, non-zero value, and how many of `digits` it needs."""
    size = np.abs(values[np.isfinite(values) & (np.abs(values) > 1e-300)])
    exponent = np.floor(np.log10(size * (1 + 0.5 * 10.0**-digits / 10)))
    mantissa = size / 10.0**exponent
    needed = np.full(len(size), float(digits))
    for fewer in range(digits - 1, 0, -1):
        scaled = mantissa * 10.0 ** (fewer - 1)
        needed[np.abs(scaled - scaled.round()) < 0.5 * 10.0 ** (fewer - digits)] = fewer
    return exponent, needed


def column(values: Floats, digits: int) -> list[str]:
    """Format values to at least `digits` significant digits, in scientific notation if shorter."""
    values = np.asarray(values, dtype=float) + 0.0  # No negative zero.
    exponent, needed = _magnitudes(values, digits)
    decimals = int((needed - exponent - 1).max(initial=0))
    width = exponent.max(initial=0) + 1 + (decimals + 1 if decimals else 0)
    most = int(needed.max(initial=1))
    style = f".{decimals}f" if width <= most + (most > 1) + 4 else f".{most - 1}e"
    return [_word(value, style) for value in values]


def _word(value: float, style: str) -> str:
    if np.isnan(value):
        return "NA"
    return format(value, style).replace("inf", "Inf")


def number(value: float, digits: int = 7) -> str:
    """One number, in fixed notation unless it is very large or very small."""
    if 1e-4 <= abs(value) < 1e15:
        return np.format_float_positional(
            value, max(digits, int(np.log10(abs(value))) + 1), fractional=False, trim="-"
        )
    return column(np.array([value]), digits)[0]


def times(values: Floats) -> list[str]:
    """Times, with the fewest digits from 3 on that keep them apart and right to 0.01%."""
    for digits in range(3, 12):
        words = column(values, digits)
        shown = np.array(words, dtype=float)
        if np.allclose(shown, values, 1e-4, 0) and len(np.unique(shown)) == len(np.unique(values)):
            break
    return words


def coefficients(table: Floats, digits: int = 3) -> list[list[str]]:
    """Columns that share their decimals: enough for `digits` digits of the smallest entry."""
    exponent, _ = _magnitudes(table, digits)
    decimals = max(1, digits - 1 - int(exponent.min(initial=0)))
    if decimals + exponent.max(initial=0) > 10:
        return [[_word(value, f".{digits - 1}e") for value in values] for values in table.T]
    return [fixed(values, decimals) for values in table.T]


def fixed(values: Floats, decimals: int) -> list[str]:
    return [_word(value, f".{decimals}f") for value in values]


def p_values(values: Floats) -> list[str]:
    """Two significant digits; below 0.0001 in scientific notation, down to machine precision."""
    decimals = 1 - int(np.floor(np.log10(values[values >= 1e-4].min(initial=0.5))))
    return [
        "< 2e-16" if p < np.finfo(float).eps else _word(p, ".1e" if p < 1e-4 else f".{decimals}f")
        for p in values
    ]


def stars(values: Floats) -> list[str]:
    return [next((mark for bound, mark in _STARS if p <= bound), "").ljust(3) for p in values]
