"""Power at several sizes: a scheme's table, and the curves of all the schemes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.analysis.planning.checks import Checks, warn_of_scheme
from nestedcohort.analysis.planning.forecast import Forecast
from nestedcohort.analysis.planning.schemes import Allocations, Controls, Scheme, Subcohorts

_POINTS = 40
_PLATEAU = 0.02  # The loss of power, beside the whole cohort's, at which a plot may end.
_LEAST_SHOWN = 20  # A subcohort, or so many assays, below which a plan means little.


def subcohort_table(scheme: Subcohorts, sizes: Sequence[Any]) -> pd.DataFrame:
    return _table(scheme, "subcohort", sizes, [int(scheme.by_stratum(n).sum()) for n in sizes])


def controls_table(scheme: Controls, sizes: Sequence[Any]) -> pd.DataFrame:
    counts = [scheme.draw(size).sampling.controls for size in sizes]
    table, sets = _table(scheme, "controls", sizes, counts), scheme.in_sets(max(counts))
    errors = np.sqrt([sets.variance(count) for count in counts])
    return table.assign(
        clogit_std_error=errors, clogit_power=list(map(scheme.forecast.power, errors))
    )


def _table(scheme: Scheme, name: str, sizes: Sequence[Any], counts: Sequence[int]) -> pd.DataFrame:
    checks, rows = Checks(scheme), []
    for size, count in zip(sizes, counts, strict=True):
        draw = scheme.draw(size)
        rows.append({name: count} | scheme.precision(draw))
        checks.judge(count, draw, rows[-1]["std_error"])
    checks.warn()
    return pd.DataFrame(rows)


def power_curves(
    forecast: Forecast, strata: str | None, match: str | None, most: float | None
) -> dict[str, pd.DataFrame]:
    """Each design's `size`, `assays` and `power`, up to about the `most` assays.

    By default that is where a subcohort has nearly the whole cohort's power, and at least four
    times the cases.
    """
    subcohorts, controls = Subcohorts(forecast, strata), Controls(forecast, match)
    allocations, members = Allocations(forecast, strata), len(forecast.cohort)
    cases = int(forecast.cohort.case.sum())
    if most is None:
        enough = (1 - _PLATEAU) * forecast.power(forecast.std_error(None))
        most = max(subcohorts.draw(subcohorts.least_size(enough)).chances.sum(), 4 * cases)
    most = min(most, members)
    for scheme in (allocations, controls):
        warn_of_scheme(scheme)

    def spaced(scheme: Scheme, last: float) -> list[int]:
        first = min(max(scheme.sizes[0], _LEAST_SHOWN), members)
        return _spaced(first, max(last, first))

    counts = _spaced(1, controls.sizes[-1])
    weighted = _curve(controls, sorted({*counts, *controls.sizes[:10]}), most)
    sets = controls.in_sets(int(weighted["size"].max()))
    powers = [forecast.power(np.sqrt(sets.variance(size))) for size in weighted["size"]]
    last = members * (most - cases) / max(members - cases, 1)
    return {
        "Best allocation": _curve(allocations, spaced(allocations, most), most),
        "Case-cohort": _curve(subcohorts, spaced(subcohorts, last), most),
        "Controls, weighted": weighted,
        "Controls, clogit": weighted.assign(power=powers),
    }


def _spaced(first: int, last: float) -> list[int]:
    return sorted({round(size) for size in np.geomspace(first, last, _POINTS).tolist()})


def _curve(scheme: Scheme, sizes: Sequence[int], most: float) -> pd.DataFrame:
    """One design's power by size, up to the first size that takes the `most` assays."""
    forecast, rows = scheme.reached, []
    for size in sizes:
        draw = scheme.draw(size)
        rows.append((size, draw.chances.sum(), forecast.power(forecast.std_error(draw))))
        if rows[-1][1] >= most:
            break
    return pd.DataFrame(rows, columns=["size", "assays", "power"])
