"""Why a column stays text: the cells that keep it from being numbers, dates or logicals."""

from functools import cache

from nestedcohort.errors import listing
from nestedcohort.io.findings import Found, Wording, all_cells, named, note_cells, read_as_text

_MOST_SHOWN = 6
_FEW_COLUMNS = 3


def note_strays(name: str, kind: str, cells: list[str]) -> None:
    """Note the cells that are not of the `kind` of the rest of their column."""
    note_cells(_strays(kind), name, cells, code="stays-text")


def note_doubtful_levels(name: str, cells: list[str]) -> None:
    """Note the labels, such as n/a, that may have been meant as missing."""
    note_cells(_doubtful_levels, name, cells, code="possible-missing-code")


def note_unknown_limits(name: str, cells: list[str]) -> None:
    """Note the cells, such as <0.5 mg/L, that give a limit in a form that is not understood."""
    note_cells(_unknown_limits, name, cells, code="beyond-a-limit")


def _unknown_limits(found: Found) -> str:
    return (
        f"{read_as_text(found)}, because of limits that are not understood: {_shown(found)}. "
        "Write them as <0.5 or <LOD, and say what they stand for with beyond_limit=. If you made "
        "them missing, those members would count as not sampled, although they were measured."
    )


@cache
def _strays(kind: str) -> Wording:
    caution = (
        " A result beyond a limit is not missing, or its member would count as not sampled: write "
        "it as <0.5 or <LOD, and set beyond_limit=."
    )

    def wording(found: Found) -> str:
        return (
            f"{read_as_text(found)}, because these cells are not {kind}: {_shown(found)}. "
            f"{_remedy(found)} Otherwise correct them, or leave out a row that is not a member "
            "with skip=." + (caution if kind == "numbers" else "")
        )

    return wording


def _doubtful_levels(found: Found) -> str:
    return (
        f"In the {named(found)}, {_shown(found)} was kept as a level, so those members count as "
        f"measured. {_remedy(found)}"
    )


def _shown(found: Found) -> str:
    return listing((repr(cell[:80]) for cell in all_cells(found)), most=_MOST_SHOWN)


def _remedy(found: Found) -> str:
    by_column = {name: cells[:_MOST_SHOWN] for name, cells in found.items()}
    markers = by_column if len(found) <= _FEW_COLUMNS else all_cells(found)[:_MOST_SHOWN]
    return f"For cells that mean missing, set na_values={markers!r}."
