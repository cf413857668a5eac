"""Signs that a column of labels holds misread numbers, blanks or misspelt levels."""

import re
from itertools import compress

from nestedcohort.errors import DataWarning, limit_advice, listing, warn
from nestedcohort.formula.labels import NUMBER
from nestedcohort.formula.limits import MAX_DISTINCT, MAX_LEVELS
from nestedcohort.formula.value import Value

_BLANKS = {"", ".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "missing"}
_MANY_COUNTS = 10  # distinct numbers beside which ">89" marks a measurement, not a top category
_IDENTIFIER = re.compile(r"0[0-9]+|-?[0-9]{16,}")
_DECIMAL_COMMA = re.compile(r" *-?[0-9]+(?:,[0-9]+)+(?:\.[0-9]+)? *")
_BOUND = re.compile(r" *[<>≤≥]")


def misread_numbers(value: Value) -> str | None:
    """Say why a column of labels looks like numbers that were read as text, if it does.

    Stages 1, 2, 3, 4a and counts 0, 1, 2, >2 are factors. Measurements give themselves away by
    their many values or their decimals, and codes by a cell that stands for 'missing'.
    Leading zeros and very long numbers mark identifiers.
    """
    levels, name = value.used_levels(), value.label
    if len(levels) > MAX_LEVELS and not any(map(NUMBER.fullmatch, levels[:1000])):
        return None  # an identifier, which is refused sooner without a look at each cell
    spelt = [bool(NUMBER.fullmatch(level)) for level in levels]
    numbers = list(compress(levels, spelt))
    odd = [level for level, is_number in zip(levels, spelt, strict=True) if not is_number]
    commas = sum(1 for level in odd if _DECIMAL_COMMA.fullmatch(level))
    words = len(odd) - commas
    many = len(numbers) + commas > max(MAX_DISTINCT, words)
    if not (numbers or many) or any(map(_IDENTIFIER.fullmatch, numbers)):
        return None
    insist = f"If its values are levels, write factor({name})."
    if not odd:
        if many and value.kind == "text":
            return f"Column {name} holds numbers as text. Write as.numeric({name}). {insist}"
        return None
    bounds = [level for level in odd if _BOUND.match(level)]
    blanks = [level for level in odd if level.strip().casefold() in _BLANKS]
    measured = len(numbers) >= _MANY_COUNTS or any("." in bound for bound in bounds)
    gaps = len(bounds) + len(blanks) == len(odd) and (bool(blanks) or measured)
    decimals = len(numbers) > words and not all(float(cell).is_integer() for cell in numbers)
    if many or (value.kind == "text" and (gaps or decimals)):
        return (
            f"Column {name} looks numeric, but it is text because of the cells "
            f"{listing(map(repr, odd))}. Replace them with numbers or with missing values, and "
            f"convert the column to numbers.{limit_advice(odd)} {insist}"
        )
    return None


def warn_of_doubtful_levels(value: Value) -> None:
    """Warn of blank levels, and of levels that differ only by case or spaces."""
    levels = value.used_levels()[:MAX_LEVELS]
    keys = ["".join(level.split()).casefold() for level in levels]
    if "" in keys:
        warn(
            DataWarning,
            f"Column {value.label} has the empty string {levels[keys.index('')]!r} as a level, so "
            "those rows count as measured. If they are not, make them missing values.",
            code="doubtful-levels",
            subject=value.label,
        )
    for level in sorted({"nan", "<NA>"}.intersection(levels)):
        warn(
            DataWarning,
            f"Column {value.label} has the text {level!r} as a level, so those rows count as "
            "measured. If astype(str) made it from missing values, make them missing again.",
            code="doubtful-levels",
            subject=value.label,
        )
    if len(set(keys)) < len(keys):
        spellings: dict[str, list[str]] = {}
        for key, level in zip(keys, levels, strict=True):
            spellings.setdefault(key, []).append(repr(level))
        twins = [" and ".join(group) for group in spellings.values() if len(group) > 1]
        warn(
            DataWarning,
            f"Column {value.label} has levels that differ only by case or spaces: "
            f"{listing(twins, sep='; ')}. They are kept apart. If they mean the same, recode them.",
            code="doubtful-levels",
            subject=value.label,
        )
