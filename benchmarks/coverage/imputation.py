"""Coverage after `Study.impute`, beside complete cases and the same samples without gaps.

python -m benchmarks.coverage.imputation

Each replicate resamples a real cohort, so that the truth is the whole cohort's own estimate, draws
a sample, and hides a fifth of two confounders at random, given the outcome and the marker. It
needs Rscript and R's survival package.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import nestedcohort as nested
from benchmarks.coverage.cohorts import cohorts
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown

M, HIDDEN, MARKERS = 5, 0.2, 100
PLAIN, SCAN = "Surv(time, case)", "scan"


@dataclass(frozen=True)
class Setting:
    """A `cohort` in which two confounders are `hidden`, and the others are `known`."""

    cohort: str
    hidden: tuple[str, str]
    known: str
    risks: dict[str, Any]
    outcome: str = PLAIN
    causes: str | None = None
    matched: bool = False

    @property
    def confounders(self) -> str:
        return " + ".join(filter(None, [*self.hidden, self.known]))

    @property
    def data(self) -> pd.DataFrame:
        data = cohorts()[self.cohort].data
        return data.assign(exit=data.age + data.time / 365.25)


SETTINGS = {
    "flchain, case-cohort": Setting("flchain", ("age", "group"), "", {"timeofinterest": 3650}),
    "rotterdam, delayed entry, three levels": Setting(
        "rotterdam",
        ("size", "group"),
        "",
        {"start": 50, "timeofinterest": 60},
        "Surv(age, exit, case)",
    ),
    "mgus2, competing causes": Setting(
        "mgus2",
        ("age", "group"),
        "",
        {"timeofinterest": 180, "cause": 1},
        "Surv(time, cause == 1)",
        "Surv(time, cause)",
    ),
    "rotterdam, nested case-control": Setting(
        "rotterdam", ("age", "size"), "group", {"timeofinterest": 1826}, matched=True
    ),
}


def estimators(setting: Setting) -> dict[str, Callable[[nested.Study], pd.DataFrame]]:
    model = f"{setting.outcome} ~ marker + {setting.confounders}"
    fit = cache(partial(nested.coxph, model))

    def keyed(estimates: Any) -> pd.DataFrame:
        return estimates.tidy().set_index(pd.Index(estimates._keys.names))

    def quartiles(study: nested.Study) -> pd.DataFrame:
        cut = study.assign(quartile=study.qcut("marker"))
        return keyed(nested.coxph(model.replace("marker", "quartile"), cut).estimates()).head(3)

    def risks(study: nested.Study) -> pd.DataFrame:
        own = setting.causes or setting.outcome, "high", setting.confounders, study
        found = nested.stdsurv(*own, standardize="cohort", verbose=False, **setting.risks)
        return found.tidy(found.timeofinterest).set_index("group").head(2)

    def means(study: nested.Study) -> pd.DataFrame:
        return keyed(nested.describe(" + ".join(setting.hidden), study).estimates())

    return {
        "the marker's hazard ratio": lambda study: keyed(fit(study).estimates()).head(1),
        "the confounders'": lambda study: keyed(fit(study).estimates()).iloc[1:],
        "quartiles": quartiles,
        "standardized risks": risks,
        "means": means,
    }


def drawn(setting: Setting, rng: np.random.Generator) -> tuple[pd.DataFrame, object]:
    """A resampled cohort with its marker on the sample alone, and the design."""
    data = setting.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    if setting.matched:
        sampled = data.index.isin(nested.draw_controls(PLAIN, data, 1, match="group", seed=rng).row)
        design: object = nested.NestedCaseControl(PLAIN, 1, "group")
    else:
        data["sub"] = nested.draw_subcohort(data, cohorts()[setting.cohort].subcohort, seed=rng)
        sampled = data["sub"] | (data.case == 1)
        design = nested.CaseCohort("sub", cases="case == 1")
    return data.assign(marker=data.marker.where(sampled), high=data.high.where(sampled)), design


def with_gaps(setting: Setting, data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The first is lost most by cases with a high marker, and the second by the other members."""
    z = ((data.marker - data.marker.mean()) / data.marker.std()).fillna(0)
    sampled, hidden = data.marker.notna(), {}
    for name, pull in zip(setting.hidden, (z * data.case, 0.3 * z - 0.5 * data.case), strict=True):
        base = brentq(lambda a, x=pull[sampled]: expit(a + x).mean() - HIDDEN, -9, 9)
        hidden[name] = data[name].mask(rng.random(len(data)) < expit(base + pull))
    return data.assign(**hidden)


def null_markers(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Simulated markers that go with age, by correlations of 0.3 to 0.6, and with nothing else."""
    age = data.age[data.marker.notna()]
    z, r = ((age - age.mean()) / age.std()).to_numpy(), rng.uniform(0.3, 0.6, MARKERS)
    noise = rng.normal(size=(len(age), MARKERS))
    return pd.DataFrame(np.outer(z, r) + np.sqrt(1 - r**2) * noise, age.index).add_prefix("null")


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, setting in SETTINGS.items():
        data, design = drawn(setting, rng)
        outcome = setting.causes or setting.outcome
        with warnings.catch_warnings(action="ignore", category=nested.NestedCohortWarning):
            whole, gaps = (
                nested.Study(own, design, measured="marker + high", outcome=outcome)
                for own in (data, with_gaps(setting, data, rng))
            )
        seed = int(rng.integers(2**32))
        impute = partial(gaps.impute, setting.hidden, m=M, seed=seed, verbose=False)
        ways = {"no gaps": whole, "complete cases": gaps, "imputed": impute(using=setting.known)}
        for estimator, estimate in estimators(setting).items():
            for way, own in ways.items():
                yield f"{name}: {way}", estimator, partial(estimate, own)
        if setting.cohort == "flchain" and rng.random() < 0.2:  # A scan makes many tests, slowly.
            panel = null_markers(data, rng)
            ways = {"no gaps": whole, "imputed without the markers": ways["imputed"]}
            for way, own in (ways | {"imputed": impute(using=panel)}).items():
                yield f"{name}: {way}", SCAN, partial(_scanned, setting, own, panel)


def _scanned(setting: Setting, study: nested.Study, panel: pd.DataFrame) -> pd.DataFrame:
    found = nested.scan(f"{PLAIN} ~ {setting.confounders}", study, markers=panel, verbose=False)
    return found.tidy().set_index("marker")[["p_value"]]


@cache
def truth(name: str, estimator: str) -> pd.Series:
    setting = SETTINGS[name]
    with warnings.catch_warnings(action="ignore", category=nested.NestedCohortWarning):
        return estimators(setting)[estimator](nested.Study(setting.data, "1")).estimate


def _per_cent(hits: pd.Series, rows: pd.DataFrame, *keys: str) -> pd.Series:
    """With the Monte Carlo error, from the spread between the replicates."""
    each = 100 * hits.groupby([rows[key] for key in (*keys, "replicate")], sort=False).mean()
    found = each.groupby(list(keys), sort=False).agg(["mean", "sem"])
    return found.apply(lambda row: f"{row['mean']:.1f} ({row['sem']:.1f})", axis=1)


def _shifts(rows: pd.DataFrame) -> pd.DataFrame:
    """How far the marker's estimate lies from that without gaps, in the latter's SDs."""
    own = rows[rows.quantity == "marker"].groupby(["setting", "way"], sort=False).estimate
    mean, spread = own.mean().unstack(sort=False), own.std().unstack(sort=False)
    right = mean.pop("no gaps")
    return mean.sub(right, axis=0).div(spread["no gaps"], axis=0).round(2)


def report(simulation: Simulation) -> str:
    results = simulation.results
    results[["setting", "way"]] = results.design.str.split(": ", expand=True)
    scans, rows = (results[(results.estimator == SCAN) == each] for each in (True, False))
    named = zip(rows.setting, rows.estimator, rows.quantity, strict=True)
    value = [truth(name, estimator)[quantity] for name, estimator, quantity in named]
    covered = (rows.conf_low <= value) & (value <= rows.conf_high)
    tables = (
        _per_cent(covered, rows, "setting", "estimator", "way").unstack(sort=False),
        _per_cent(covered, rows, "estimator", "way").unstack(sort=False),
        _per_cent(scans.p_value < 0.05, scans, "way").rename("null markers rejected"),
        _shifts(rows),
    )
    title = f"Per cent of {simulation.replicates} replicates, with Monte Carlo errors"
    shown = (markdown(table.reset_index()) for table in tables)
    return "\n\n".join([title, *shown, simulation.report_problems()])


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=131)))
