"""The working models of `ipcw`, set up from a study and fitted again to its resamples."""

from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.ipcw.risk import RiskModel
from nestedcohort.core.ipcw.survivor import in_ticks, ticks_of
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, time_grid
from nestedcohort.errors import DataError
from nestedcohort.formula import Encoder, Formula, ModelFrame
from nestedcohort.methods.ipcw import checks
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.records.resampler import Resample


@dataclass(frozen=True)
class CensoringPopulation:
    """The `members` of the cohort to whom the censoring model is fitted.

    If the unsampled lack the outcome or an imputed variable, or are not in the data, the weighted
    sample stands in for the cohort. `places` then gives those of the sample who have an outcome.
    """

    members: Ints
    places: Ints | None

    @classmethod
    def of(cls, analysed: Analysed, censoringmod: str) -> "CensoringPopulation":
        cohort, known = analysed.sample.cohort, analysed.selection.by_member.present()
        if known.all() and analysed.sample.whole and not _is_imputed(analysed, censoringmod):
            return cls(np.arange(cohort.size), None)
        places = np.flatnonzero(known[cohort.rows])
        return cls(cohort.rows[places], places)

    def weights(self, of_sample: Floats) -> Floats:
        return np.ones(len(self.members)) if self.places is None else of_sample[self.places]


def _censoring_frame(analysed: Analysed, censoringmod: str) -> ModelFrame:
    source = analysed.sample.source
    formula = Formula.parse(source.quoted(censoringmod), "censoringmod", response=False)
    return formula.evaluate(source)


def _is_imputed(analysed: Analysed, censoringmod: str) -> bool:
    own = analysed.sample.imputation
    return own is not None and own.reaches(_censoring_frame(analysed, censoringmod).columns)


def risk_model(
    analysed: Analysed,
    population: CensoringPopulation,
    grouping: Grouping,
    censoringmod: str,
    predictors: ModelFrame | None,
    times: Floats,
    reach: Floats,
    end: float,
) -> RiskModel:
    cohort, member = analysed.sample.cohort, analysed.records.member
    frame = cohort.restrict(_censoring_frame(analysed, censoringmod))
    checks.require_complete(frame.take(population.members))
    known = analysed.selection.by_member.follow_up.take(population.members)
    grid = time_grid(np.concatenate([known.exit, times, [end]]))
    known = in_ticks(grid, known, ticks_of(grid, np.array([end]))[0])
    places = population.places
    rows = cohort.rows[member] if places is None else np.searchsorted(places, member)
    return RiskModel(
        known.take(rows),
        grouping.code,
        len(grouping.labels),
        ticks_of(grid, times),
        ticks_of(grid, reach),
        _cox(replace(known, status=1 - known.status), frame.take(population.members)),
        population.weights(analysed.weighting.weights),
        rows,
        None if predictors is None else _cox(known.take(rows), predictors),
    )


def _cox(follow_up: FollowUp, frame: ModelFrame) -> CoxModel:
    encoder = Encoder.learn(frame, intercept=False)
    return CoxModel(follow_up, encoder.encode(frame), len(encoder.strata_labels), efron=True)


def refit(model: RiskModel, population: CensoringPopulation, resample: Resample) -> Floats:
    weights = population.weights(resample.member_weights)
    model = model.resampled(resample.copies[population.members], weights, resample.drawn)
    if not model.reached():
        raise DataError("nobody in a group was followed long enough")
    fitted = model.fit(resample.weights)
    checks.require_fit(fitted, model, "the last time")
    return from_origin(fitted.estimate).ravel()


def from_origin(risks: Floats) -> Floats:
    """Risks within [0, 1], each group's led by the 0 at which a series starts."""
    return np.pad(risks.clip(0, 1), [(0, 0), (1, 0)])
