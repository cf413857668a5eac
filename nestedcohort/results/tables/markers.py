"""A scan's markers, as a paper prints them."""

import pandas as pd

from nestedcohort.results.tables.paper import PaperTable, check_digits, fixed, p_text, ratio_text
from nestedcohort.results.tables.wording import Wording


def marker_table(ratios: pd.DataFrame, heading: str, wording: Wording, digits: int) -> PaperTable:
    """From some rows of a scan's `tidy`. A marker's counts and tests stand on its first line."""
    digits, rows = check_digits(digits), []
    for marker, own in ratios.groupby("marker", sort=False):
        name, first = str(marker), own.iloc[0]
        lines = [(first["reference"], f"{fixed(1, digits)} (reference)")] * bool(first["level"])
        for level, *numbers in own[["level", "estimate", "conf_low", "conf_high"]].to_numpy():
            ratio, low, high = (ratio_text(value, digits) for value in numbers)
            lines.append((level, f"{ratio} ({low} to {high})"))
        counts = [f"{first['n']:,}", f"{first['nevent']:,}"]
        tests = [_small_p(first["p_value"]), _small_p(first["q_value"])]
        for level, interval in lines:
            level = level and wording.group(name, level)
            rows.append((wording.name(name), level, [*counts, interval, *tests]))
            counts = tests = ["", ""]
    table = PaperTable._of_rows(rows, ["Members", "Events", heading, "p", "q"])
    return table._headed(wording)


def _small_p(p: float) -> str:
    """Among many tests, it matters how far below 0.001 a p-value lies."""
    return p_text(p) if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"
