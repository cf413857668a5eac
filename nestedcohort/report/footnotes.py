"""The sentences under a table for a paper."""

import re
from collections.abc import Iterable, Sequence

from nestedcohort.report.wording import Wording

MATCHED = "Design: matched sets, analysed by conditional logistic regression."
_SPECIAL = re.compile(r"(strata|offset)\((.*)\)")


def sentences(*parts: str | None) -> str:
    return " ".join(part for part in parts if part)


def in_words(names: Iterable[str]) -> str:
    """'a, b and c'. Names that have commas of their own are parted by semicolons."""
    *first, last = dict.fromkeys(names)
    if any("," in re.sub(r"\(.*\)", "", name) for name in first):
        return f"{'; '.join(first)}; and {last}"
    return f"{', '.join(first)} and {last}" if first else last


def adjustment(terms: Sequence[str], wording: Wording, *, mutual: bool = False) -> str:
    """What a model holds beside the rows that are shown, which may be `mutual`ly adjusted.

    The `terms` may include strata() and offset().
    """
    kinds: dict[str, list[str]] = {"": [], "strata": [], "offset": []}
    for term in terms:
        kind, name = match.groups() if (match := _SPECIAL.fullmatch(term)) else ("", term)
        kinds[kind].append(wording.name(name))
    others = ["the other variables shown"] * mutual + kinds[""]
    clauses = [
        f"{opening} {in_words(names)}"
        for opening, names in (
            ("adjusted for", others),
            ("stratified by", kinds["strata"]),
            ("offset by", kinds["offset"]),
        )
        if names
    ]
    text = "; ".join(clauses) or "not adjusted"
    return f"{text[0].upper()}{text[1:]}."
