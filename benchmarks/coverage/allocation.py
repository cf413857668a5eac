"""Can an allocation be bettered, what does it gain on nwtco, and when do plans warn?

python -m benchmarks.coverage.allocation
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

import nestedcohort as nested
from benchmarks.coverage.planning import SETTINGS
from benchmarks.simulation import SEED, markdown

OUTCOME, TERMS = "Surv(edrel, rel)", "stage + age"
DRAWS = 100


def variance_function(
    formula: str, data: pd.DataFrame, by: list[str]
) -> Callable[[np.ndarray], float]:
    """The variance of the first coefficient for any sizes, from the real markers' dfbetas."""
    fit = nested.coxph(formula, "1", data)
    dfbeta = pd.Series(fit._fitted.fit.influence[:, 0], data.index[fit._sample.rows])
    strata = dfbeta.groupby([data[name] for name in by], observed=True)
    members, spread = strata.size().to_numpy(), strata.var().to_numpy()
    return lambda sizes: (dfbeta**2).sum() + (members * (members / sizes - 1)) @ spread


def least_variance(variance: Callable[[np.ndarray], float], table: pd.DataFrame) -> float:
    """By a general optimizer, which starts from proportional sizes and may split members."""
    members, total = table.members.to_numpy(float), table.assays.sum()
    found = optimize.minimize(
        lambda shares: np.log(variance(total * shares)),
        members / members.sum(),
        method="SLSQP",
        bounds=[(1 / total, n / total) for n in members],
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    return variance(total * found.x)


def rivals(rng: np.random.Generator) -> Iterator[tuple[str, str, str]]:
    """Each allocation's variance, over the least that one who knew every marker could reach."""
    for name in ("allocation; normal", "allocation; delayed entry; binary"):
        setting = replace(SETTINGS[name], size=100_000)
        data = setting.cohort(rng).assign(high=lambda data: data.z > 0.5)
        by = ["case", "proxy", "high", "centre"]
        table = setting.plan(rng, data).allocate(10_000, " + ".join(by)).table
        variance = variance_function(f"{setting.outcome} ~ x + z", data, by)
        ours = variance(table.assays.to_numpy())
        yield f"simulated {name}", f"{ours / least_variance(variance, table):.3f}", ""

    wilms, formula = nested.load_nwtco(complete=True), f"{OUTCOME} ~ histol + {TERMS}"
    simple = variance_function(formula, wilms, ["rel"])(np.array([583, 571]))
    for by in (["rel", "instit"], ["rel", "instit", "stage"]):
        variance = variance_function(formula, wilms, by)
        for ratio in (4.5, 2):
            best = wilms_plan(wilms, ratio).allocate(1154, " + ".join(by))
            ours = variance(best.table.assays.to_numpy())
            yield (
                f"nwtco by {', '.join(by)}; ratio {ratio}; SE {ours**0.5:.3f}, planned "
                f"{best.std_error:.3f}",
                f"{ours / least_variance(variance, best.table):.3f}",
                f"{ours / simple:.2f}",
            )


def wilms_plan(wilms: pd.DataFrame, ratio: float):
    marker = {"prevalence": 0.11, "related": {"institUH": 4.5}}
    return nested.plan(f"{OUTCOME} ~ {TERMS}", wilms, hazard_ratio=ratio, **marker)


def heard(call: Callable, *arguments: object, **named: object) -> str:
    """The kinds of warning that a call gives, or that it refuses."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(*arguments, **named)
        except nested.NestedCohortError:
            return "refused"
    return " ".join(warning.category.__name__ for warning in caught)


def pilots(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """How often a second wave warns after a first that was drawn at random from some strata."""
    wilms, mgus = nested.load_nwtco(complete=True), nested.load_mgus2()
    mgus["case"] = mgus.cause == 1
    cells = {(rel, instit): 50 for rel in (0, 1) for instit in ("FH", "UH")}
    of_wilms = wilms, "histol", f"{OUTCOME} ~ {TERMS}", 1154
    of_mgus = mgus, "mspike", "Surv(time, case) ~ age + sex", 400
    kinds = {
        "nwtco, balanced pilot": (*of_wilms, cells, "rel + instit", "instit + stage", "instit"),
        "nwtco, simple pilot": (*of_wilms, 200, None, "instit + stage", "instit + stage"),
        "mgus2, simple pilot": (*of_mgus, 100, None, "age + sex", "sex"),
        "mgus2, pilot by outcome": (*of_mgus, {True: 40, False: 40}, "case", "age + sex", "sex"),
        "wrong: strata lack instit": (*of_wilms, cells, "rel + instit", "instit", "stage"),
        "wrong: regression lacks instit": (*of_wilms, 200, None, "stage", "instit"),
    }
    for name, (data, marker, formula, assays, first, drawn_by, terms, strata) in kinds.items():
        warned = 0
        for _ in range(DRAWS):
            drawn = nested.draw_subcohort(data, first, strata=drawn_by, seed=rng)
            known = data.assign(**{marker: data[marker].where(drawn)})
            pilot = f"{marker} ~ {terms}"
            warned += bool(heard(second_wave, formula, known, pilot, assays, strata))
        yield name, f"{warned / DRAWS:.0%}"


def second_wave(formula: str, data: pd.DataFrame, pilot: str, assays: int, strata: str) -> None:
    nested.plan(formula, data, hazard_ratio=1.6, pilot=pilot).allocate(assays, strata)


def foresight(rng: np.random.Generator) -> Iterator[tuple[str, str, str]]:
    """Whether a plan of nwtco warns, and how often the analyses of its draws warn or refuse."""
    wilms = nested.load_nwtco(complete=True)
    plan = wilms_plan(wilms, 4.5)

    def analyse(kind: str, size: int, by: str | None) -> None:
        if kind == "allocation":
            with warnings.catch_warnings(action="ignore"):
                best = plan.allocate(size, by)
            design, drawn, data = best.design, best.draw(rng), wilms
        elif kind == "subcohort":
            data = wilms.assign(sub=nested.draw_subcohort(wilms, size, strata=by, seed=rng))
            design, drawn = nested.CaseCohort("sub", by), data["sub"] | (data.rel == 1)
        else:
            sets = nested.draw_controls(OUTCOME, wilms, size, match=by, seed=rng)
            design, data = nested.NestedCaseControl(OUTCOME, size, by), wilms
            drawn = wilms.index.isin(sets.row)
        sample = data.assign(histol=data.histol.where(drawn))
        study = nested.Study(sample, design, measured="histol", outcome=OUTCOME)
        nested.coxph(f"{OUTCOME} ~ histol + {TERMS}", study)

    planned = {
        "allocation": plan.allocate,
        "subcohort": plan.power,
        "controls": lambda size, by: plan.power(controls=size, match=by),
    }
    for kind, size, by in [
        ("allocation", 1154, "instit + stage"),
        ("allocation", 400, "instit"),
        ("allocation", 80, "instit + stage"),
        ("subcohort", 668, None),
        ("subcohort", 668, "instit + stage"),
        ("subcohort", 300, "instit"),
        ("subcohort", 150, "instit + stage"),
        ("subcohort", {"FH": 8, "UH": 300}, "instit"),
        ("controls", 1, None),
        ("controls", 2, "instit + stage"),
        ("controls", 1, "instit + stage + age"),
    ]:
        later = np.mean([bool(heard(analyse, kind, size, by)) for _ in range(DRAWS // 2)])
        name = f"{kind}: {size}" + (f", by {by}" if by else "")
        yield name, "yes" if heard(planned[kind], size, by) else "no", f"{later:.0%}"


def main() -> None:
    for rows, columns in [
        (rivals, ["allocation", "variance over the least", "over the case-cohort's"]),
        (pilots, ["two waves", "warn"]),
        (foresight, ["design", "the plan warns", "analyses that warn or refuse"]),
    ]:
        table = pd.DataFrame(rows(np.random.default_rng(SEED)), columns=columns)
        print(markdown(table), end="\n\n")


if __name__ == "__main__":
    main()
