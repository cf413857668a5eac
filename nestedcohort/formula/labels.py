"""Numbers, names and levels as R writes them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from nestedcohort.core.numerics.arrays import Floats

LOGICAL = ("FALSE", "TRUE")
NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
NUMBER = re.compile(r" *[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)? *")
RESERVED = {"TRUE", "FALSE", "NA", "Inf", "NULL"}
EXACT_WHOLE = 2**53  # beyond it, floats cannot tell neighbouring whole numbers apart


def number_label(number: float) -> str:
    """R's shortest spelling to 15 digits: 2, 0.25, 1e-04, 1e+05."""
    if not math.isfinite(number):
        return "NA" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    digits = sum(map(str.isdigit, mantissa))
    fixed = f"{number + 0.0:.{max(digits - 1 - int(exponent), 0)}f}"
    return min(fixed, f"{mantissa}e{exponent}", key=len)


def level_label(cell: object) -> str:
    """A cell as the name of a level. Whole numbers are written in full, as R's integers are."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, float | np.floating):
        whole = abs(float(cell)) <= EXACT_WHOLE and cell == int(cell)
        return str(int(cell)) if whole else number_label(float(cell))
    return LOGICAL[int(cell)] if isinstance(cell, bool | np.bool_) else str(cell)


def number_levels(numbers: Floats) -> list[str]:
    """The `level_label` of each number; whole ones, such as matched sets, are done in bulk."""
    if ((np.abs(numbers) <= EXACT_WHOLE) & (numbers == np.rint(numbers))).all():
        return list(map(str, numbers.astype(np.int64).tolist()))
    return [level_label(number) for number in numbers.tolist()]


def name_label(name: str) -> str:
    """A column's name as a formula must spell it, in backquotes if need be."""
    plain = NAME.fullmatch(name) and name not in RESERVED
    return name if plain else "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def bare_name(text: str) -> str:
    """Undo `name_label`. Any other text stays as it is."""
    quoted = re.fullmatch(r"`((?:[^`\\]|\\.)+)`", str(text))
    return re.sub(r"\\(.)", r"\1", quoted[1]) if quoted else text


def alphabetical(labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct labels, sorted ignoring case; of two that tie, the lower case comes first."""
    return tuple(sorted(sorted(dict.fromkeys(labels), reverse=True), key=str.casefold))
