"""Tables of coefficients: tidy, and as R prints them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.variance.intervals import (
    Intervals,
    two_sided,
)
from nestedcohort.report.printing import Block, Grid


def coefficient_table(names: Sequence[str] | pd.Index[str], estimates: Intervals) -> pd.DataFrame:
    """`term`, the estimates, and the Wald `statistic` with its `p_value` if there are limits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimates.estimate / estimates.std_error
    statistic[np.isnan(estimates.conf_low)] = np.nan
    numbers = {
        "estimate": estimates.estimate,
        "std_error": estimates.std_error,
        "statistic": statistic,
        "p_value": two_sided(statistic, estimates.df),
        "conf_low": estimates.conf_low,
        "conf_high": estimates.conf_high,
    } | ({} if estimates.df is None else {"df": estimates.df})
    # NumPy copies such short columns in a fraction of the time that pandas takes.
    columns = {name: column.copy() for name, column in numbers.items()}
    return pd.DataFrame({"term": pd.Index(names, dtype=str, copy=True)} | columns, copy=False)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios and their limits. The standard error stays that of the log ratio, as in R's broom."""
    with np.errstate(over="ignore"):
        return table.assign(**{c: np.exp(table[c]) for c in ("estimate", "conf_low", "conf_high")})


def coefficient_blocks(table: pd.DataFrame, title: str = "", additive: bool = False) -> list[Block]:
    """R's table of coefficients and tests, with stars; and unless `additive`, their ratios."""
    p = table["p_value"].to_numpy()
    ratios = {} if additive else {"exp(coef)": exponentiated(table)["estimate"]}
    numbers = pd.DataFrame({"coef": table["estimate"], **ratios, "se(coef)": table["std_error"]})
    columns = dict(zip(map(str, numbers), digits.coefficients(numbers.to_numpy()), strict=True))
    name = "t" if "df" in table else "z"
    columns[name] = digits.fixed(table["statistic"].to_numpy(), 2)
    columns |= {"df": digits.fixed(table["df"].to_numpy(), 1)} if "df" in table else {}
    columns[f"Pr(>|{name}|)"] = digits.p_values(p)
    if not (p <= 0.1).any():
        return [Grid(columns, list(table["term"]), title)]
    return [Grid(columns | {"": digits.stars(p)}, list(table["term"]), title), digits.STAR_LEGEND]


def overall_line(name: str, statistic: str, df: object, p: float) -> str:
    """R's line on a test of every coefficient."""
    tail = "p<1e-16" if p < 1e-16 else f"p={digits.number(p, 3)}"
    return f"{f'{name} test':<21}= {statistic}  on {df} df,   {tail}"


def ratio_grid(table: pd.DataFrame, level: float, additive: bool = False) -> Grid:
    """R's table of ratios, or if `additive` of the coefficients, and their confidence limits."""
    shown = (table if additive else exponentiated(table)).set_index("term")
    value, percent = shown["estimate"], f"{level:g}".lstrip("0")
    columns = {"coef": value} if additive else {"exp(coef)": value, "exp(-coef)": 1 / value}
    columns |= {f"lower {percent}": shown["conf_low"], f"upper {percent}": shown["conf_high"]}
    return Grid.of(pd.DataFrame(columns), 3)
