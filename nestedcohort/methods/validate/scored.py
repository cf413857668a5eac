"""Risk scores beside what became of a sample: their accuracy, and their calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nestedcohort.core.curves.accuracy import Fates, Measure
from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, split_by
from nestedcohort.core.numerics.ranks import dense_ranks, quantile_groups
from nestedcohort.core.numerics.risksets import FollowUp, after, step_at
from nestedcohort.errors import DataError
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.scales import LOG, SURVIVAL, Scale
from nestedcohort.study.records.resampler import Resample, Resampler

SCALES: dict[str, Scale] = {
    "concordance": SURVIVAL,
    "auc": SURVIVAL,
    "brier": LOG,
    "observed_expected": LOG,
}
"""The measures, each with the scale of its interval."""


@dataclass(frozen=True)
class ScoredSample:
    """Members with `scores`, of which some are `risks` of failing of a `cause` by a `time`."""

    follow_up: FollowUp
    weights: Floats
    scores: Mapping[str, Floats]
    risks: tuple[str, ...]
    cause: int
    time: float
    resampler: Resampler

    @cached_property
    def fates(self) -> Fates:
        return Fates.of(self.follow_up, self.weights, self.cause, self.time)

    @cached_property
    def measures(self) -> dict[tuple[str, str], Measure]:
        """By score and measure. A score that is not a risk has only those of its ranks."""
        fates, measures = self.fates, {}
        for name, values in self.scores.items():
            rank = dense_ranks(values)
            # A constant, the usual yardstick of a Brier score, is spared the rounding noise.
            tied = 0.5, np.zeros(len(rank))
            measures[name, "concordance"] = fates.concordance(rank) if rank.any() else tied
            measures[name, "auc"] = fates.auc(rank) if rank.any() else tied
            if name in self.risks:
                measures[name, "brier"] = fates.brier(values)
                measures[name, "observed_expected"] = fates.observed_expected(values)
        return measures

    def roc(self, score: str) -> tuple[Floats, Floats]:
        return self.fates.roc(dense_ranks(self.scores[score]))

    def observed(self, rows: Ints) -> Measure:
        """The Aalen-Johansen risk of some members, from their own follow-up."""
        curve = CountingProcess.of(self.follow_up, self.weights, rows).incidence(self.cause)
        step = int(step_at(curve.time, np.array([self.time]))[0])
        return curve.estimate[step], curve.influence.at(step)

    def _resampled(self, resample: Resample) -> "ScoredSample":
        scores = {name: values[resample.drawn] for name, values in self.scores.items()}
        follow_up = self.follow_up.take(resample.drawn)
        return replace(self, follow_up=follow_up, weights=resample.weights, scores=scores)

    @property
    def replicate(self) -> Replicate:
        """One bootstrap replicate of the `measures`."""
        return self.resampler.replicate(self._measures_of)

    def _measures_of(self, resample: Resample) -> Floats:
        sample = self._resampled(resample)
        if sample.fates.exhausted or not (sample.fates.case.any() and sample.fates.control.any()):
            raise DataError("there was no case, or nobody was followed beyond the time")
        return np.array([value for value, _ in sample.measures.values()])

    def groups(self, score: str, count: int) -> list[Ints]:
        """The members between successive weighted quantiles of a score."""
        code = quantile_groups(self.scores[score], self.weights, count)
        return split_by(code, int(code.max()) + 1)

    def known_until(self, rows: Ints) -> float:
        """When some members' follow-up ends; never if the last fail, as the risk is then final."""
        own = self.follow_up.take(rows)
        end = float(own.exit.max())
        return np.inf if own.status[~after(end, own.exit)].all() else end

    def describe(self, score: str, rows: Ints) -> dict[str, float]:
        """A group's range of a score, its size, its cases and its mean score."""
        values, weights = self.scores[score][rows], self.weights[rows]
        return {
            "lowest": values.min(),
            "highest": values.max(),
            "size": weights.sum(),
            "nevent": int(self.fates.case[rows].sum()),
            "predicted": float(np.average(values, weights=weights)),
        }

    def replicate_observed(self, groups: Sequence[Ints]) -> Replicate:
        """One bootstrap replicate of the `observed` risks, in groups whose bounds stay fixed."""
        return self.resampler.replicate(partial(self._observed_of, groups))

    def _observed_of(self, groups: Sequence[Ints], resample: Resample) -> Floats:
        sample = self._resampled(resample)
        drawn = [np.flatnonzero(np.isin(resample.drawn, rows)) for rows in groups]
        if not all(map(len, drawn)):
            raise DataError("a group had no members")
        return np.array([sample.observed(rows)[0] for rows in drawn])
