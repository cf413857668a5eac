"""Do plans keep their promises? Each setting's cohorts are planned, sampled and analysed.

python -m benchmarks.coverage.planning [--replicates N] [--jobs N] [PART OF A SETTING'S NAME]
"""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

import nestedcohort as nested
from benchmarks.simulation import SEED, Analysis, draw_strata, markdown, run

SIZE, PLANS = 2500, 40
FIRST_WAVE = [60, 30, 30, 30]  # Of the non-cases without and with the proxy, and then the cases.


@dataclass(frozen=True)
class Setting:
    """A kind of cohort, and how it is sampled: by a `subcohort`, `controls`, or allocated `assays`.

    The confounder z doubles the hazard for each SD. The marker is related to it, and to a `proxy`
    that a fifth have. Three centres have hazards of unlike shapes, if the model has strata.
    """

    hazard_ratio: float
    prevalence: float | None = None
    delayed: bool = False
    stratified: bool = False
    rate: float = 0.0065
    subcohort: int | Mapping[int, int] | None = None
    controls: int | None = None
    assays: int | None = None
    by: str | None = None
    pilot: bool = False
    size: int = field(default=SIZE, kw_only=True)

    @property
    def related(self) -> dict[str, float]:
        return {"z": 0.5, "proxy": 1.2} if self.prevalence is None else {"z": 0.7, "proxy": 2.5}

    @property
    def outcome(self) -> str:
        return "Surv(entry, time, case)" if self.delayed else "Surv(time, case)"

    @property
    def terms(self) -> str:
        return "z + strata(centre)" if self.stratified else "z"

    @cached_property
    def intercept(self) -> float:
        """That of a binary marker's log odds, by integration over z and the proxy."""
        z, slopes = special.ndtri(np.linspace(0, 1, 2001)[1::2]), self.related
        odds = slopes["z"] * z + slopes["proxy"] * np.array([[0], [1]])
        return optimize.brentq(
            lambda a: special.expit(a + odds).mean(axis=1) @ [0.8, 0.2] - self.prevalence, -20, 20
        )

    def cohort(self, rng: np.random.Generator) -> pd.DataFrame:
        n, slopes = self.size, self.related
        z, proxy, centre = rng.normal(size=n), 1 * (rng.random(n) < 0.2), rng.integers(3, size=n)
        predictor = slopes["z"] * z + slopes["proxy"] * proxy
        if self.prevalence is None:
            explained = slopes["z"] ** 2 + 0.16 * slopes["proxy"] ** 2
            x = rng.normal(predictor - 0.2 * slopes["proxy"], np.sqrt(1 - explained))
        else:
            x = 1.0 * (rng.random(n) < special.expit(self.intercept + predictor))
        # The cumulative hazard is rate × (t/10)^shape × 10 × risk, from each member's entry.
        entry = rng.uniform(0, 15, n) * self.delayed
        shape = np.array([0.7, 1.0, 1.6])[centre] if self.stratified else 1 + 0.5 * self.delayed
        risk = np.exp(0.7 * z + np.log(self.hazard_ratio) * x + 0.4 * centre * self.stratified)
        further = rng.exponential(1 / (10 * self.rate * risk))
        onset = 10 * ((entry / 10) ** shape + further) ** (1 / shape)
        time = np.minimum(onset, entry + rng.uniform(3, 15, n))
        columns = {"entry": entry, "time": time, "case": 1 * (time == onset)}
        return pd.DataFrame(columns | {"z": z, "proxy": proxy, "centre": centre, "x": x})

    def plan(self, rng: np.random.Generator, data: pd.DataFrame):
        """It sees no marker but the pilot's, which is drawn by outcome and proxy."""
        formula, known = f"{self.outcome} ~ {self.terms}", data.drop(columns="x")
        marker = {"prevalence": self.prevalence, "related": self.related}
        if self.pilot:
            known["x"] = data.x.where(draw_strata(rng, 2 * data.case + data.proxy, FIRST_WAVE))
            marker = {"pilot": "x ~ z + proxy"}
        return nested.plan(formula, known, hazard_ratio=self.hazard_ratio, **marker)

    def predictions(self, rng: np.random.Generator) -> Iterator[dict[str, object]]:
        """What the plan of one cohort promises for each analysis, in the marker's own units."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            plan = self.plan(rng, self.cohort(rng))
            if self.assays:
                row = vars(plan.allocate(self.assays, self.by))
            elif self.controls:
                row = plan.power(controls=self.controls, match=self.by).iloc[0]
            else:
                row = plan.power(self.subcohort, self.by).iloc[0]
        for estimator, prefix in {"coxph": "", "clogit": "clogit_"}.items():
            if f"{prefix}power" in row:
                yield {
                    "estimator": estimator,
                    "assays": row["assays"],
                    "std_error": row[f"{prefix}std_error"] / plan.unit,
                    "power": row[f"{prefix}power"],
                    "warned": bool(caught),
                }

    def analyses(self, rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
        data = self.cohort(rng)

        @cache
        def sets() -> pd.DataFrame:
            return nested.draw_controls(self.outcome, data, self.controls, match=self.by, seed=rng)

        def weighted() -> pd.DataFrame:
            if self.assays:
                best = self.plan(rng, data).allocate(self.assays, self.by)
                design, drawn = best.design, best.draw(rng)
            elif self.controls:
                design = nested.NestedCaseControl(self.outcome, self.controls, self.by)
                drawn = data.index.isin(sets().row)
            else:
                data["sub"] = nested.draw_subcohort(data, self.subcohort, strata=self.by, seed=rng)
                design, drawn = nested.CaseCohort("sub", self.by), data["sub"] | (data.case == 1)
            sample = data.assign(x=data.x.where(drawn))
            study = nested.Study(sample, design, measured="x", outcome=self.outcome)
            return marker_row(nested.coxph(f"{self.outcome} ~ x + {self.terms}", study))

        def conditional() -> pd.DataFrame:
            rows = sets().join(data[["x", "z", "centre"]], on="row")
            return marker_row(nested.clogit(f"case ~ x + {self.terms} + strata(set)", rows))

        yield "", "coxph", weighted
        if self.controls:
            yield "", "clogit", conditional


def marker_row(fit) -> pd.DataFrame:
    return fit.tidy().set_index("term").loc[["x"]]


SETTINGS = {
    "subcohort; normal": Setting(1.35, subcohort=400),
    "subcohort, stratified; binary": Setting(1.8, 0.25, subcohort={0: 250, 1: 150}, by="proxy"),
    "subcohort; delayed entry; protective": Setting(0.75, delayed=True, subcohort=400),
    "subcohort; strata(); binary": Setting(1.7, 0.3, stratified=True, subcohort=500),
    "subcohort; a third are cases": Setting(1.3, rate=0.04, subcohort=250, size=1000),
    "1 control; normal": Setting(1.45, controls=1),
    "3 controls, matched; binary": Setting(1.8, 0.25, controls=3, by="proxy + centre"),
    "2 controls, matched; delayed entry, strata()": Setting(
        1.25, delayed=True, stratified=True, controls=2, by="centre"
    ),
    "4 controls; strata()": Setting(1.25, stratified=True, controls=4),
    "allocation; normal": Setting(1.35, assays=500, by="proxy + (z > 0.5)"),
    "allocation; delayed entry; binary": Setting(1.7, 0.25, delayed=True, assays=500, by="proxy"),
    "two waves; normal": Setting(1.35, assays=550, by="proxy", pilot=True),
    "two waves; binary": Setting(1.8, 0.25, assays=550, by="proxy", pilot=True),
    "too small: subcohort of 40; strong marker": Setting(2.0, subcohort=40),
    "too small: rare marker": Setting(3.0, 0.02, subcohort=150),
}


def compare(name: str, replicates: int, jobs: int) -> Iterator[dict[str, str]]:
    """The mean promise of some plans, beside the spread and the rejections of the analyses."""
    setting, rng = SETTINGS[name], np.random.default_rng(SEED)
    promised = pd.DataFrame(row for _ in range(PLANS) for row in setting.predictions(rng))
    simulation = run(setting.analyses, replicates, jobs)
    found = simulation.intervals(lambda *_: np.log(setting.hazard_ratio))
    for estimator, promise in promised.groupby("estimator", sort=False).mean().iterrows():
        own = found.loc["", estimator, "x"]
        yield {
            "setting": name,
            "analysis": estimator,
            "assays": f"{promise.assays:.0f}",
            "SE, planned": f"{promise.std_error:.3f}",
            "over the SD": f"{promise.std_error / own.spread:.2f}",
            "over the SE": f"{promise.std_error / own.std_error:.2f}",
            "power, planned": f"{100 * promise.power:.1f}",
            "found": f"{simulation.rejections()['', estimator]:.1f}",
            "coverage": f"{own.coverage:.1f}",
            "plans that warn": f"{promise.warned:.0%}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", nargs="?", default="", help="run the settings with it in their name"
    )
    parser.add_argument("--replicates", type=int, default=1500, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="processes; -1 for every core")
    options = parser.parse_args()
    names = [name for name in SETTINGS if options.part in name]
    rows = (row for name in names for row in compare(name, options.replicates, options.jobs))
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
