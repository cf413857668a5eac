"""Tables of regression coefficients, tidy and as R prints them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.results import digits
from nestedcohort.results.inference import Estimates
from nestedcohort.results.report import Block, Grid


def coefficient_table(names: Sequence[str], estimates: Estimates) -> pd.DataFrame:
    """`term`, the estimates, and the Wald `statistic` with its `p_value`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimates.estimate / estimates.std_error
    return pd.DataFrame(
        {
            "term": pd.Index(names, dtype=str),
            "estimate": estimates.estimate,
            "std_error": estimates.std_error,
            "statistic": statistic,
            "p_value": 2 * special.ndtr(-np.abs(statistic)),
            "conf_low": estimates.conf_low,
            "conf_high": estimates.conf_high,
        }
    )


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios and their limits. The standard error stays that of the log ratio, as in R's broom."""
    with np.errstate(over="ignore"):
        return table.assign(**{c: np.exp(table[c]) for c in ("estimate", "conf_low", "conf_high")})


def coefficient_blocks(table: pd.DataFrame, title: str = "") -> list[Block]:
    """R's table of coefficients and tests, with its significance stars."""
    p = table["p_value"].to_numpy()
    numbers = [table["estimate"], exponentiated(table)["estimate"], table["std_error"]]
    headings = ("coef", "exp(coef)", "se(coef)")
    columns = dict(zip(headings, digits.coefficients(np.column_stack(numbers)), strict=True))
    columns |= {"z": digits.fixed(table["statistic"].to_numpy(), 2), "Pr(>|z|)": digits.p_values(p)}
    if not (p <= 0.1).any():
        return [Grid(columns, list(table["term"]), title)]
    return [Grid(columns | {"": digits.stars(p)}, list(table["term"]), title), digits.STAR_LEGEND]


def ratio_grid(table: pd.DataFrame, level: float) -> Grid:
    """R's table of ratios and their confidence limits."""
    ratios, percent = exponentiated(table).set_index("term"), f"{level:g}".lstrip("0")
    columns = {
        "exp(coef)": ratios["estimate"],
        "exp(-coef)": 1 / ratios["estimate"],
        f"lower {percent}": ratios["conf_low"],
        f"upper {percent}": ratios["conf_high"],
    }
    return Grid.of(pd.DataFrame(columns), 3)
