"""Tuning an `Efficient` design to an estimator, through its expected influence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.analysis.encoding import encode, limit_strata
from nestedcohort.analysis.study import Study
from nestedcohort.core.arrays import Floats, Ints, rough_order, scale_rows
from nestedcohort.core.cox import CoxModel
from nestedcohort.core.expected import ExposureModel, HazardModel, Scenario
from nestedcohort.core.linear import full_rank
from nestedcohort.core.risksets import time_grid
from nestedcohort.designs import Efficient
from nestedcohort.errors import DesignError, listing
from nestedcohort.formula import Encoder, ModelFrame, Variable

_CHUNK = 32768
_DISCRETE = 10  # A number with no more values than this is modelled as categorical.
_MOST_CATEGORIES = 100


def tune_for_groups(study: Study, horizon: float) -> Study:
    """Tune an efficient design for the groups' cumulative hazards at a time."""
    design = study.design
    if not isinstance(design, Efficient):
        return study
    group, names = study.covariates.groups()
    examples = study.covariates.take(np.unique(group, return_index=True)[1])
    group_of = {label: number for number, label in enumerate(names)}

    def scenario(frame: ModelFrame) -> Scenario:
        code, labels = frame.groups()
        # A combination that nobody sampled has no curve to inform; it gets a stratum that is idle.
        stratum = np.array([group_of.get(label, len(group_of)) for label in labels])[code]
        return Scenario(np.empty((frame.size, 0)), np.ones(frame.size), stratum)

    exposure = _Exposure.of(study, design, categorical=True)
    hazards = _hazards(study, scenario, len(group_of) + 1, horizon)
    hazards.rate[-1] = 0
    if design.hazard_ratio is not None:
        exposed = examples.select(v.label for v in exposure.variables).groups()[0] > 0
        hazards.rate[:-1] = np.where(exposed, design.hazard_ratio, 1)
    return _tuned(study, design, exposure, hazards, scenario)


def tune_for_regression(
    study: Study, encoder: Encoder, model: CoxModel, horizon: float | None
) -> Study:
    """Tune an efficient design for a Cox model, and for its baseline hazards at any `horizon`."""
    design = study.design
    if not isinstance(design, Efficient):
        return study
    if design.hazard_ratio is not None:
        raise DesignError(
            "Efficient's hazard_ratio is the working ratio for km. A Cox model estimates its own: "
            "leave hazard_ratio out."
        )
    limit_strata(model.strata, "Efficient")
    fit = model.fit(study.weights)

    def scenario(frame: ModelFrame) -> Scenario:
        rows = encode(encoder, frame)
        return Scenario(*fit.relative_risk(rows), rows.stratum)

    exposure = _Exposure.of(study, design, categorical=False)
    return _tuned(
        study, design, exposure, _hazards(study, scenario, model.strata, horizon), scenario
    )


@dataclass(frozen=True)
class _Exposure:
    """The variables that the unsampled lack, and a working model for them on `predictors`.

    `categories` holds a row for each sampled combination of the categorical ones.
    """

    categories: ModelFrame
    continuous: list[Variable]
    predictors: Floats
    model: ExposureModel

    @classmethod
    def of(cls, study: Study, design: Efficient, categorical: bool) -> "_Exposure":
        cohort, sample, rows = study.cohort, study.covariates, study.weighting.rows
        if not cohort.outcome.present().all():
            raise DesignError(
                f"Efficient has no theory for an outcome that some lack: {cohort.outcome.label} "
                "must be known for the whole cohort. Use the design itself, or Calibrated."
            )
        unknown = [sample[v.label] for v in cohort.covariates.variables if not v.present().all()]
        continuous = [
            v
            for v in unknown
            if not categorical and v.levels is None and len(np.unique(v.values)) > _DISCRETE
        ]
        discrete = sample.select(v.label for v in unknown if v not in continuous)
        category, examples = discrete.patterns()
        if len(examples) > _MOST_CATEGORIES:
            raise DesignError(
                f"Efficient would have to predict {len(examples):,} combinations of "
                f"{listing(discrete.columns)}, and the limit is {_MOST_CATEGORIES}. Merge levels."
            )
        frame = cohort.restrict(design._predictors(study.table))
        predictors = full_rank(Encoder.learn(frame, intercept=True).matrix(frame))
        values = np.column_stack([np.empty((len(rows), 0)), *(v.values for v in continuous)])
        model = ExposureModel.fit(predictors[rows], category, values, study.weights)
        return cls(discrete.take(examples), continuous, predictors, model)

    @property
    def variables(self) -> list[Variable]:
        return [*self.categories.variables, *self.continuous]

    def possibilities(self, frame: ModelFrame, rows: Ints) -> Iterator[tuple[ModelFrame, Floats]]:
        """The `frame` of some rows of the cohort with each possible exposure, and its log prior."""
        for category, values, log_prior in self.model.scenarios(self.predictors[rows]):
            variables = list(self.categories.take(np.full(len(rows), category)).variables)
            for variable in self.continuous:
                own, values = np.hsplit(values, [variable.values[0].size])
                shape = (len(rows), *variable.values.shape[1:])
                variables.append(replace(variable, values=own.reshape(shape)))
            yield frame.replace(*variables), log_prior


def _hazards(
    study: Study, scenario: Callable[[ModelFrame], Scenario], strata: int, horizon: float | None
) -> HazardModel:
    outcome = study.cohort.outcome
    grid, sample = time_grid(outcome.exit[outcome.status > 0]), scenario(study.covariates)
    return HazardModel.fit(study.follow_up, study.weights, sample, strata, grid, horizon)


def _tuned(
    study: Study,
    design: Efficient,
    exposure: _Exposure,
    hazards: HazardModel,
    scenario: Callable[[ModelFrame], Scenario],
) -> Study:
    known = np.zeros(len(study.weights))
    own = hazards.expected(study.follow_up, [scenario(study.covariates)], [known])
    cohort = study.cohort
    expected = np.empty((cohort.size, own.shape[1]))
    for start in range(0, cohort.size, _CHUNK):
        # In order of time, the members read the hazard tables in one sweep.
        rows = start + rough_order(cohort.outcome.exit[start : start + _CHUNK])
        frames, priors = zip(
            *exposure.possibilities(cohort.covariates.take(rows), rows), strict=True
        )
        times = cohort.outcome.follow_up.take(rows)
        expected[rows] = hazards.expected(times, [scenario(frame) for frame in frames], priors)
    weighting = design._refine(study.weighting, expected, scale_rows(study.weights, own))
    return replace(study, weighting=weighting)
