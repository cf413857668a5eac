"""The sentences under a table for a paper."""

import re
from collections.abc import Iterable, Sequence

from nestedcohort.errors import listing
from nestedcohort.report.wording import Wording

MATCHED = "Design: matched sets, analysed by conditional logistic regression."
_SOME = "For some estimates, "
_SPECIAL = re.compile(r"(strata|offset)\((.*)\)")


class Sentences(str):
    """Text that knows its `parts`, so that several results can say once what they share."""

    parts: tuple[str, ...] = ()


PERCENTILES, DRAWN_VARIANCES = "Intervals are percentiles", "Variances are those"


def sentences(*parts: str | None) -> str:
    own = tuple(each for part in parts for each in _parts(part))
    text = Sentences(" ".join(own))
    text.parts = own
    return text


def _parts(text: str | None) -> tuple[str, ...]:
    return text.parts if isinstance(text, Sentences) else (text,) if text else ()


def shared_and_own(notes: Sequence[str]) -> tuple[str, list[str]]:
    """The sentences that all the notes have, and the rest of each."""
    each = list(map(_parts, notes))
    shared = [part for own in each[:1] for part in own if all(part in other for other in each)]
    return sentences(*shared), [sentences(*(x for x in own if x not in shared)) for own in each]


def merged(notes: Sequence[str]) -> str:
    """One note for estimates that come from several results."""
    shared, own = shared_and_own([note for note in notes if note])
    parts = (part for note in own for part in _parts(note))
    rest = (x if x.startswith(_SOME) else f"{_SOME}{x[0].lower()}{x[1:]}" for x in parts)
    return sentences(shared, *dict.fromkeys(rest))


def time_scale(times: Sequence[str], wording: Wording) -> str:
    """The sentence on a Surv() whose `times` are any entry, and the exit."""
    *entry, exit = (wording.name(name) for name in times)
    return f"Time scale: {', with entry at '.join([exit, *entry])}."


def subsets(conditions: Iterable[str | None]) -> str:
    """The sentence on the subset of each data set, which differs if it picks one of a stack."""
    distinct = [own or "none" for own in dict.fromkeys(conditions)]
    if len(distinct) > 1:
        return f"Subsets, by data set: {listing(distinct, 2, '; ')}."
    return f"Subset: {distinct[0]}." * (distinct != ["none"])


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


def pooling(m: int) -> str:
    return f"Pooled over {m} imputed data sets by Rubin's rules."
