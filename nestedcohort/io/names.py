"""Making names distinct."""

from collections import Counter
from collections.abc import Sequence

from nestedcohort.errors import DataWarning, listing, warn
from nestedcohort.io.options import ReadOptions


def numbered(names: Sequence[str], options: ReadOptions | None = None) -> list[str]:
    """Call the repeats of x x.1, x.2 and so on, as R and pandas do. Blanks stay blank.

    With `options` these are a table's columns, and a repeat among those asked for warns.
    """
    taken, repeats = set(names), Counter[str]()
    seen, distinct, renamed = set(), [], []
    for name in names:
        new = name
        if name and name in seen:
            while new in taken:
                repeats[name] += 1
                new = f"{name}.{repeats[name]}"
            taken.add(new)
            if options and (options.wants(name) or options.wants(new)):
                renamed.append((name, new))
        seen.add(name)
        distinct.append(new)
    if renamed:
        old, given = zip(*renamed, strict=True)
        warn(
            DataWarning,
            f"More than one column is named {listing(map(repr, dict.fromkeys(old)))}. The first "
            f"keeps the name, and the others are {listing(map(repr, given))}. Check that your "
            "formulas use the one that you mean.",
            code="repeated-names",
            subject=old,
        )
    return distinct
