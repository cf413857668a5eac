"""Molinaro's simulations.

    python -m benchmarks.papers.molinaro [--replicates R] [TABLE ...]

The tables are `paper` (Tables 1 and 2 at n = 5,000), `informative` (censoring that depends on a
risk factor) and `coverage` (of the bootstrap intervals, which is slow). All data are simulated.
"""

import argparse
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.simulation import KEYS, Analysis, Simulation, markdown, run
from nestedcohort.datasets.simulate_ipcw import true_risks

TIMES = np.array([5.0, 10.0, 15.0])
COLUMNS = [f"{grade}, {time:g} y" for grade in ("low", "high") for time in TIMES]

# The paper's estimates, standard errors and truth, as in COLUMNS.
PUBLISHED = {
    "unmatched, 70%": (
        [0.166, 0.246, 0.389, 0.335, 0.493, 0.604],
        [0.03, 0.04, 0.08, 0.08, 0.12, 0.13],
        [0.144, 0.247, 0.336, 0.339, 0.518, 0.641],
    ),
    "unmatched, 80%": (
        [0.128, 0.236, 0.333, 0.312, 0.488, 0.640],
        [0.01, 0.01, 0.02, 0.02, 0.03, 0.03],
        [0.131, 0.247, 0.338, 0.293, 0.488, 0.608],
    ),
    "matched, 70%": (
        [0.133, 0.246, 0.342, 0.277, 0.474, 0.603],
        [0.01, 0.01, 0.02, 0.02, 0.03, 0.04],
        [0.129, 0.239, 0.334, 0.292, 0.493, 0.631],
    ),
    "matched, 80%": (
        [0.133, 0.243, 0.301, 0.292, 0.501, 0.647],
        [0.01, 0.01, 0.02, 0.02, 0.04, 0.04],
        [0.129, 0.239, 0.334, 0.292, 0.493, 0.631],
    ),
}
DESIGNS = {
    f"{name}, {share:.0%}": {"matched": name == "matched", "censoring": share}
    for name in ("unmatched", "matched")
    for share in (0.7, 0.8)
}
INDICATORS = {"time": {}, "global": {"indicator": "global", "horizon": 15}}
MODELS = {
    "ipcw, censoring wrong": {},
    "ipcw, censoring right": {"censoringmod": "exposed"},
    "dr, both right": {"method": "dr", "censoringmod": "exposed", "outcomemod": "grade + exposed"},
    "dr, censoring wrong": {"method": "dr", "outcomemod": "grade + exposed"},
    "dr, outcome wrong": {"method": "dr", "censoringmod": "exposed", "outcomemod": "1"},
    "dr, both wrong": {"method": "dr", "outcomemod": "grade"},
}


Options = Mapping[str, Mapping[str, Any]]

TABLES: dict[str, tuple[Options, Options]] = {
    "paper": (DESIGNS, INDICATORS),
    "informative": ({"informative": {"informative": True}}, MODELS),
    "coverage": (
        {"informative": {"informative": True, "n": 1000}},
        {
            name: MODELS[name] | {"n_boot": 100}
            for name in ("ipcw, censoring right", "dr, censoring wrong")
        },
    ),
}
"""Each table's designs and estimators, as the arguments of `simulate_ipcw` and of `ipcw`."""


def study(table: str, rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    designs, estimators = TABLES[table]
    for design, settings in designs.items():
        data_seed, seed = rng.integers(2**32, size=2).tolist()
        data = nested.simulate_ipcw(seed=data_seed, **settings)
        samplingmod = "event*factor(year)" if settings.get("matched") else "event"
        for estimator, options in estimators.items():
            arguments = {"n_boot": 0, "seed": seed, **options}
            yield design, estimator, partial(_analyse, samplingmod, data, arguments)


def _analyse(samplingmod: str, data: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    formula = "Surv(time, event) ~ grade"
    fit = nested.ipcw(formula, samplingmod, data, times=TIMES, verbose=False, **options)
    return fit.tidy().set_axis(COLUMNS)


def truth(design: str, estimator: str, quantity: str) -> float:
    return float(true_risks(TIMES, design == "informative").ravel()[COLUMNS.index(quantity)])


def report(table: str, simulation: Simulation) -> str:
    """Cells of 'bias (SD)', or of 'coverage (standard error / SD)', and any warnings met."""
    rows, published = [], dict(PUBLISHED)
    for (design, estimator), own in simulation.intervals(truth).groupby(KEYS, sort=False):
        if design in published:
            figures = zip(*published.pop(design), strict=True)
            rows.append(
                [design, "published", *(f"{a - b:+.3f} ({se:.2f})" for a, se, b in figures)]
            )
        cells = (
            f"{row.coverage:.1f} ({row.std_error / row.spread:.2f})"
            if table == "coverage"
            else f"{row.bias:+.3f} ({row.spread:.3f})"
            for row in own.itertuples()
        )
        rows.append([design, estimator, *cells])
    cells = markdown(pd.DataFrame(rows, columns=[*KEYS, *COLUMNS]))
    return f"{cells}\n\n{simulation.report_problems()}\n"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["paper", "informative"], metavar="TABLE")
    parser.add_argument("--replicates", type=int, default=500, help="default: %(default)s")
    options = parser.parse_args(arguments)
    if options.replicates < 2 or not set(options.tables) <= set(TABLES):
        parser.error(f"give at least 2 replicates, and tables among {', '.join(TABLES)}")
    for table in options.tables:
        print(report(table, run(partial(study, table), options.replicates)), flush=True)


if __name__ == "__main__":
    main()
