"""Whether the weighted sample resembles the cohort in what is known of everyone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, ratio
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.designs import Weighting
from nestedcohort.errors import DataError, DesignWarning, NestedCohortError, listing, warn
from nestedcohort.formula import Formula, Outcome, Variable
from nestedcohort.study.measured import SPORADIC
from nestedcohort.study.roster import Roster

_ALARM = 4.0  # The |z| beyond which the design is doubted.
_PLAIN_ALARM = 3.5  # The same, in standard errors of a sample that ignores the variable.
_MATERIAL = 0.02  # Standard deviations below which a difference is harmless, however sure.
_MOST_LEVELS = 50
_RESOLUTION = 0.05  # The share of a variance below which a fitted model's remainder is noise.

_OF_THE_DESIGN = (
    "Check whether the design lacks the outcome, strata= or match=; whether the controls came "
    "from risk sets (NestedCaseControl); whether assays stopped before enrolment or follow-up did "
    "(a Study's eligible=); and whether rows were filtered out of the data (use subset= instead)."
)
_OF_AN_ANALYSIS = (
    "If only some could have been assayed, say who with a Study's eligible=. If the sampling "
    "depended on these variables, give them to the design, as strata= or match=. If one of them "
    "was computed from the marker, keep it missing outside the sample: in pandas, x > 0 is False "
    "where x is missing."
)


@dataclass(frozen=True)
class Means:
    """One variable of the balance: its mean in the cohort, and its values in the sample.

    Attributes
    ----------
    size, mean, variance
        The number of the cohort's members who are compared, and their mean and variance.
    values
        The value of each sampled member.
    among
        Which of the sampled are compared, or None for all.
    unseen
        The part of the weighted mean's variance that is due to members whose chance is so small
        that this sample has none like them.
    """

    name: str
    size: int
    mean: float
    variance: float
    values: Floats | Bools
    among: Bools | None = None
    unseen: float = 0.0

    def weights(self, of_sample: Floats) -> Floats:
        return of_sample if self.among is None else of_sample * self.among

    def weighted(self, weights: Floats) -> float:
        own = self.weights(weights)
        return float(own @ self.values / own.sum()) if own.any() else np.nan

    def influence(self, weights: Floats) -> Floats:
        own = self.weights(weights)
        return ratio(own * (self.values - self.weighted(weights)), own.sum())

    def is_far(self, weights: Floats) -> bool:
        """Whether the difference from the cohort is large enough to matter, and beyond chance.

        Chance is judged here without the design's own standard error, because that can be near 0,
        as it is for a rare level that nobody sampled.
        """
        own = self.weights(weights)
        if not (total := float(own.sum())):
            return False
        odds = max(float(own @ own) / total - 1, 0)
        least = max(_PLAIN_ALARM**2 * odds / self.size, _MATERIAL**2) * self.variance
        return (float(own @ self.values) / total - self.mean) ** 2 > least > 0


@dataclass(frozen=True)
class _Reachable:
    """The members of a cohort who could have been sampled; None stands for all.

    `surplus` is each one's odds of being missed, less the sample's estimate of that, if known.
    """

    roster: Roster
    members: Bools | None
    surplus: Floats | None

    def compare(
        self, name: str, values: Floats | Bools, among: Bools | None = None
    ) -> Iterator[Means]:
        """Compare values for each member of the cohort, among some."""
        rows, inside = self.roster.cohort.rows, among
        if self.members is not None:
            inside = self.members if among is None else among & self.members
        own = values if inside is None else values[inside]
        if len(own):
            mean = float(own.mean())
            variance = mean * (1 - mean) if own.dtype == bool else float(own.var())
            sampled = values[rows] if among is None else np.where(among[rows], values[rows], 0)
            unseen = 0.0
            if self.surplus is not None:
                surplus = self.surplus if inside is None else self.surplus[inside]
                unseen = max(float(surplus @ (own - mean) ** 2), 0) / len(own) ** 2
            chosen = None if among is None else among[rows]
            yield Means(name, len(own), mean, variance, sampled, chosen, unseen)

    def of_outcome(self, outcome: Outcome) -> Iterator[Means]:
        if (known := outcome.present()).mean() < 1 - SPORADIC:
            return
        among, case = None if known.all() else known, outcome.status > 0
        for code, cause in enumerate(outcome.causes, start=1):
            name = "cases" if len(outcome.causes) == 1 else f"cases of cause {cause}"
            yield from self.compare(name, outcome.status == code, among)
        yield from self.compare("exit", outcome.exit, among)
        if outcome.entry is not None and outcome.entry.min() != outcome.entry.max():
            yield from self.compare("entry", outcome.entry, among)
        yield from self.compare("exit of the cases", outcome.exit, case & known)

    def of_part(self, inside: Bools, decided: Bools, case: Bools) -> Iterator[Means]:
        """Compare the share who are `inside` an analysis, among those of whom that is `decided`."""
        yield from self.compare("analysed", inside, None if decided.all() else decided)
        yield from self.compare("analysed, of the cases", inside, decided & case)

    def of_variable(self, variable: Variable) -> Iterator[Means]:
        """Compare each member's first value, if all but a few have one.

        More may lack it if the sample lacks it about as often, as it then did not decide who was
        measured.
        """
        histories = self.roster.members.histories
        variable = variable if histories is None else variable.take(histories.first)
        variable = self.roster.cohort.restrict(variable)
        known = variable.present()
        if np.count_nonzero(known) < (1 - SPORADIC) * len(known) and (
            known[self.roster.cohort.rows].all() or not self.roster.widely_known(known)
        ):
            return
        among, levels = None if known.all() else known, variable.levels
        if levels is None:
            columns = np.atleast_2d(variable.values.T)
            for k, values in enumerate(columns, start=1):
                yield from self.compare(
                    f"{variable.label}{k if len(columns) > 1 else ''}", values, among
                )
        elif len(levels) <= _MOST_LEVELS:
            for code in range(len(levels) == 2, len(levels)):
                name = f"{variable.label}={(variable.group_levels or levels)[code]}"
                yield from self.compare(name, variable.values == code, among)


@dataclass(frozen=True)
class Balance:
    """A comparison of the weighted sample with the cohort.

    Attributes
    ----------
    size
        The number of the cohort's members for whom the sample should stand.
    means
        The variables that are compared.
    weights, sampling
        The sample's weights, and the covariance that is due to the sampling.
    fitted
        Whether the weights come from a fitted model.
    unseen
        As in `Means`, but for the estimated number of members.
    reachable
        What is needed to compare further variables. It holds the data, so a pickle drops it.
    """

    size: int
    means: Sequence[Means]
    weights: Floats
    sampling: Covariance
    fitted: bool
    unseen: float
    reachable: _Reachable | None = field(repr=False)

    @classmethod
    def of(cls, roster: Roster, weighting: Weighting) -> "Balance":
        """Compare the outcome on which the sample was drawn, if there is one."""
        weighting, outcome = weighting.standing, roster.cohort.outcome
        members = surplus = None
        if len(weighting.unrepresented):
            members = np.ones(roster.cohort.size, dtype=bool)
            members[weighting.unrepresented] = False
        if (chances := weighting.chances) is not None:
            surplus = ratio(1 - chances, chances)
            surplus[weighting.rows] *= 1 - weighting.weights
        reachable = _Reachable(roster, members, surplus)
        means = [] if outcome is None else list(reachable.of_outcome(outcome))
        size = roster.cohort.size - len(weighting.unrepresented)
        unseen = 0.0 if surplus is None else max(float(surplus.sum()), 0)
        weights = np.minimum(weighting.weights, 1e100)  # So that they can be squared.
        return cls(
            size,
            means,
            weights,
            weighting.phases.later,
            bool(weighting.model),
            unseen,
            reachable,
        )

    @property
    def cohort(self) -> _Reachable:
        """The cohort's data, from which further variables can be compared."""
        if self.reachable is None:
            raise NestedCohortError(
                "A pickled result does not hold the data. Call balance(formula) before pickling."
            )
        return self.reachable

    def of_roster(self, roster: Roster) -> "Balance":
        """The same, for the same members with other columns."""
        return replace(self, reachable=replace(self.cohort, roster=roster))

    def on(self, formula: str) -> "Balance":
        """The same for the variables of a formula."""
        source, means = self.cohort.roster.members.source, []
        parsed = Formula.parse(source.quoted(formula), "formula", response=False)
        for variable in parsed.evaluate(source).variables:
            if not (own := list(self.cohort.of_variable(variable))):
                raise DataError(
                    f"{variable.label} cannot be compared: it must be known for the whole cohort, "
                    f"and have at most {_MOST_LEVELS} levels."
                )
            means += own
        return replace(self, means=means)

    def table(self, total: bool) -> pd.DataFrame:
        """A row for each comparison, led if `total` by the number of members."""
        rows = [(each.name, each.mean, each.weighted(self.weights)) for each in self.means]
        influence = [each.influence(self.weights) for each in self.means]
        unseen = [each.unseen for each in self.means]
        if total:
            unseen.insert(0, self.unseen)
            rows.insert(0, ("members", float(self.size), float(self.weights.sum())))
            influence.insert(0, self.weights)
        table = pd.DataFrame(rows, columns=["variable", "cohort", "weighted"])
        columns = np.column_stack([np.empty((len(self.weights), 0)), *influence])
        variance = np.einsum("ij,ij->j", columns, self.sampling.apply(columns)) + unseen
        # A design that fixes a mean leaves only rounding, in its standard error and difference.
        variance[variance < 1e-12 * (columns**2).sum(axis=0)] = 0
        difference = (table["weighted"] - table["cohort"]).to_numpy(float, copy=True)
        difference[
            np.abs(difference)
            <= 1e-6 * np.abs(columns).sum(axis=0) + 1e-9 * np.abs(table["cohort"].to_numpy(float))
        ] = 0
        if self.fitted:
            blind = (1 - 1 / self.weights) @ columns**2
            variance = np.maximum(variance, _RESOLUTION * blind * (difference != 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(difference == 0, 0, difference / np.sqrt(variance))
        return table.assign(std_error=np.sqrt(variance), z=z)

    def warn_of_design(self) -> None:
        """Judge the number of members and the outcome, as is done once for a study."""
        weights = self.weights
        least = max(_PLAIN_ALARM**2 * weights @ (weights - 1), (0.05 * self.size) ** 2)
        self._warn(self.means, bool((weights.sum() - self.size) ** 2 > least), _OF_THE_DESIGN)

    def warn_of(self, means: Sequence[Means]) -> None:
        """Judge what an analysis adds."""
        self._warn(means, False, _OF_AN_ANALYSIS)

    def _warn(self, means: Sequence[Means], total: bool, advice: str) -> None:
        """Warn of the means that are out of balance.

        The design's standard error may be costly, so it is computed only for those that `is_far`.
        """
        far = [each for each in means if each.is_far(self.weights)]
        if not (far or total):
            return
        table = replace(self, means=far).table(total)
        table = table[table["z"].abs() > _ALARM].sort_values("z", key=abs, ascending=False)
        if found := [
            f"{name} is {weighted:,.{_decimals(cohort)}f}, against {cohort:,.{_decimals(cohort)}f}"
            for name, cohort, weighted in table.iloc[:, :3].itertuples(index=False)
        ]:
            warn(
                DesignWarning,
                f"The weighted sample does not resemble the cohort: {listing(found, 3, '; ')}. The "
                "declared design is then not the one that drew the sample, and the results are "
                f"biased. {advice} See balance().",
                code="imbalance",
                subject=table["variable"],
            )


def _decimals(value: float) -> int:
    """The number of decimals that shows three digits."""
    return max(0, 2 - int(np.floor(np.log10(abs(value))))) if value else 3
