"""Mark's Tables 2 and 3, on the efficiency of two-stage estimators.

python -m benchmarks.papers.mark
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize

import nestedcohort as nested
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown
from nestedcohort.designs import Design

SIZE, CASES, END = 6600, 1000, 15.0
# The four kinds of member: Pr(J = 1) = 0.5, Pr(V = 1) = 0.65 and Pr(V = 1 | J = 1) = 0.85.
V, J = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
SHARE = np.array([0.275, 0.225, 0.075, 0.425])
SAMPLED = np.array([0.15, 0.25])  # Of the controls and of the cases.


@dataclass(frozen=True)
class Population:
    """Each kind's `survival` to the end, under constant hazards."""

    survival: NDArray[np.float64]

    @property
    def hazard(self) -> NDArray[np.float64]:
        return -np.log(self.survival) / END

    @property
    def censoring(self) -> float:
        """The hazard of censoring that leaves the paper's number of cases."""

        def excess(censoring: float) -> float:
            leaving = self.hazard + censoring
            return float(SIZE * SHARE @ (self.hazard / leaving * -np.expm1(-leaving * END)) - CASES)

        return float(optimize.brentq(excess, 0, 1))

    def cohort(self, rng: np.random.Generator) -> pd.DataFrame:
        kind = rng.choice(4, SIZE, p=SHARE)
        event = rng.exponential(1 / self.hazard[kind])
        time = np.minimum(event, rng.exponential(1 / self.censoring, SIZE)).clip(max=END)
        case = (time == event).astype(int)
        v = np.where(rng.random(SIZE) < SAMPLED[case], V[kind], np.nan)
        return pd.DataFrame({"time": time, "case": case, "v": v, "j": J[kind], "p": SAMPLED[case]})


POPULATIONS = {
    "Table 2": Population(0.95 ** (2.0**V * 3.0**J)),
    "Table 3": Population(0.9 ** (2.0**V)),
}
# Which kind of member each estimated survival belongs to.
TARGETS = {"Table 2": {"v0, j0": 0, "v1, j1": 3}, "Table 3": {"v0": 0, "v1": 1}}

# The simple estimators are eq. 20, with the true probabilities. The insured ones add to the
# model of π̂(Δ,J), which section 9 says that they cannot do worse than.
KNOWN = nested.KnownProbabilities("p")
simple = partial(nested.Efficient, KNOWN, "j", "simple")
insured = partial(nested.Efficient, "case*j", "j", "insured")

# Each row's design, and its published relative efficiencies and coverages.
ROWS: dict[str, dict[str, tuple[Design | str, tuple[int, int], tuple[float, float]]]] = {
    "Table 2": {
        "STP": (KNOWN, (100, 100), (94.7, 95.5)),
        "RC-efficient": (insured(), (55, 27), (95.0, 95.7)),
        "π̂(Δ,J)": ("case*j", (57, 31), (95.6, 95.2)),
    },
    "Table 3": {
        "STP": (KNOWN, (100, 100), (94.1, 94.7)),
        "π̂(Δ)": ("case", (83, 50), (94.5, 95.4)),
        "π̂(Δ,J)": ("case*j", (74, 45), (93.8, 94.8)),
        "SLE correct": (simple(), (71, 40), (94.4, 95.7)),
        "ILE correct": (insured(), (71, 40), (94.4, 95.7)),
        "SLE prior": (simple(0.5), (85, 43), (94.9, 95.4)),
        "ILE prior": (insured(0.5), (71, 40), (94.2, 95.5)),
        "SLE null": (simple(1), (74, 40), (94.4, 95.7)),
        "ILE null": (insured(1), (71, 40), (94.4, 95.8)),
    },
}


def semiparametric(design: Design | str, data: pd.DataFrame) -> pd.DataFrame:
    """With both variables as exposures there is nothing to average over: these are S(τ|v,j)."""
    fit = nested.stdsurv(
        "Surv(time, case)", "v + j", "", design, data, timeofinterest=END, verbose=False
    )
    return fit.tidy(END).set_index("group").loc[["0,0", "1,1"]].set_axis(list(TARGETS["Table 2"]))


def nonparametric(design: Design | str, data: pd.DataFrame) -> pd.DataFrame:
    fit = nested.km("Surv(time, case) ~ v", design, data, timeofinterest=END, verbose=False)
    return fit.tidy(END).set_axis(list(TARGETS["Table 3"]))


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for title, estimator in (("Table 2", semiparametric), ("Table 3", nonparametric)):
        data = POPULATIONS[title].cohort(rng)
        for name, (design, *_) in ROWS[title].items():
            yield name, title, partial(estimator, design, data)


def truth(name: str, title: str, target: str) -> float:
    return float(POPULATIONS[title].survival[TARGETS[title][target]])


def limits(title: str, target: str, steps: int = 400) -> dict[str, float]:
    """Each row's relative efficiency in an endless cohort, from eq. 26 and without the package.

    Arrays have an axis for the member's kind, for Δ, and for the time of exit, the last being τ.
    """
    population, step = POPULATIONS[title], END / steps
    hazard, censoring = population.hazard[:, None], population.censoring
    time = np.append((np.arange(steps) + 0.5) * step, END)
    at_risk = SHARE[:, None] * np.exp(-(hazard + censoring) * time)
    width = np.append(np.full(steps, step), 0)
    chance = np.stack([at_risk * (censoring * width + (time == END)), at_risk * hazard * width], 1)
    case = np.arange(2)[:, None]

    def martingale(integrand: NDArray[np.float64]) -> NDArray[np.float64]:
        pieces = integrand * hazard * width
        return np.asarray(case * integrand[:, None] - (pieces.cumsum(axis=1) - pieces / 2)[:, None])

    # The influence on the log of the target's cumulative hazard (eq. 8, 10 and 13).
    kind, events = TARGETS[title][target], at_risk * hazard
    if title == "Table 3":
        own = (V[kind] == V)[:, None]
        influence = martingale(own / (own * events).sum(axis=0)) / END
    else:
        z, total = np.array([V, J]), events.sum(axis=0)
        centred = z[:, :, None] - (z @ events / total)[:, None]
        information = np.einsum("akt,bkt,kt->ab", centred, centred, events * width)
        slopes = np.linalg.solve(information, centred[:, kind] @ width)
        influence = martingale(1 / total + np.tensordot(slopes, centred, 1)) / END

    def expected(ratio: float) -> NDArray[np.float64]:
        """Eq. 32 and 38 under a working hazard ratio for V, whose true ratio is 2."""
        odds = chance * (ratio / 2) ** (V[:, None, None] * case) + 1e-300
        same = (J[:, None] == J).astype(float)
        return np.asarray(np.tensordot(same, odds * influence, 1) / np.tensordot(same, odds, 1))

    def variance(offset: NDArray[np.float64] | float, *terms: NDArray[np.generic]) -> float:
        """After an offset, or the best one that is linear in some terms."""
        root = np.sqrt(chance * (1 / SAMPLED[case] - 1))
        residual = (root * (influence - offset)).ravel()
        if terms:
            basis = np.column_stack([(root * term).ravel() for term in terms])
            residual = residual - basis @ np.linalg.lstsq(basis, residual)[0]
        return float((chance * influence**2).sum() + residual @ residual)

    cells = [(case == d) & np.equal(J, j)[:, None, None] for d in (0, 1) for j in (0, 1)]
    variances = {
        "STP": variance(0),
        "π̂(Δ)": variance(0, case, 1 - case),
        "π̂(Δ,J)": variance(0, *cells),
        "RC-efficient": variance(expected(2)),
    }
    for name, ratio in (("correct", 2), ("prior", 0.5), ("null", 1)):
        variances[f"SLE {name}"] = variance(expected(ratio))
        variances[f"ILE {name}"] = variance(0, *cells, expected(ratio))
    return {name: 100 * variances[name] / variances["STP"] for name in ROWS[title]}


def table(simulation: Simulation, title: str) -> pd.DataFrame:
    """One of the tables, with the published figures in brackets."""
    summary, rows = simulation.intervals(truth).T, []
    for name, (_, efficiencies, coverages) in ROWS[title].items():
        row = {"estimator": name}
        for i, target in enumerate(TARGETS[title]):
            own = summary[name, title, target]
            efficiency = 100 * (own.spread / summary["STP", title, target].spread) ** 2
            row[f"S({target})"] = f"{100 * own['mean']:.1f}"
            row[f"coverage, {target}"] = f"{own.coverage:.1f} ({coverages[i]})"
            row[f"RE, {target}"] = f"{efficiency:.0f} ({efficiencies[i]})"
            row[f"limit, {target}"] = f"{limits(title, target)[name]:.0f}"
        rows.append(row | {"failed": f"{own.failed:.0f}"})
    return pd.DataFrame(rows)


def main() -> None:
    simulation = from_command_line(study, __doc__, replicates=2000)
    for title, population in POPULATIONS.items():
        print(f"{title}, censored at a rate of {population.censoring:.4f} a year\n")
        print(markdown(table(simulation, title)), end="\n\n")
    print(simulation.report_problems())


if __name__ == "__main__":
    main()
