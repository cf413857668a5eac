"""The populations over which `stdsurv` averages, with the exposure set to each of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from nestedcohort.analysis.curves import CurveSet
from nestedcohort.analysis.encoding import complete, encode
from nestedcohort.analysis.prediction import population_curves
from nestedcohort.analysis.regression import FittedRegression
from nestedcohort.analysis.study import Study
from nestedcohort.core.arrays import Floats, Ints, split_by
from nestedcohort.core.standardize import Population
from nestedcohort.errors import DataError, FormulaError, listing, require_choice, warn
from nestedcohort.formula import DataSource, Encoder, ModelFrame, Variable
from nestedcohort.formula.limits import MAX_GROUPS


def with_exposures_as_factors(frame: ModelFrame, exposures: Sequence[str]) -> ModelFrame:
    """Check that the exposures can be set to a level, one at a time, and make them factors."""
    if not exposures or set(exposures) & set(frame.terms.offsets):
        raise FormulaError(
            'exposures must name one or more categorical variables, such as "quartile". '
            "An offset() belongs in confounders."
        )
    for label, other in product(exposures, frame.variables):
        shared = set(frame[label].columns) & set(other.columns)
        if shared and other.label != label:
            raise FormulaError(
                f"{other.label} and the exposure {label} both use {listing(shared)}, so one cannot "
                f"be set without the other. Write an interaction as {label}:variable instead."
            )
    return frame.replace(*(frame[label].as_factor() for label in exposures))


def require_constant_confounders(study: Study, exposures: Sequence[str]) -> None:
    """A population has one value of each for a member. An exposure that changes only warns."""
    members = study.sample.members
    if members.histories is None:
        return
    for variable in study.frame.variables:
        rows = study.sample.candidates & variable.present()
        if variable.label not in exposures:
            remedy = "A standard population has one value for each member: use the first, or coxph."
            members.require_constant(variable, "confounders", remedy, rows)
        elif len(members.histories.changing(variable.values, rows)):
            warn(
                f"The exposure {variable.label} changes within members. Crude and the PAR are as "
                "if all had kept their first value, and do not describe the cohort as it was."
            )


@dataclass(frozen=True)
class Exposure:
    """Every combination of the sampled levels of some variables, the first varying slowest."""

    variables: Sequence[Variable]
    settings: Sequence[tuple[int, ...]]
    records: Sequence[Ints]

    @classmethod
    def of(cls, sample: ModelFrame, labels: Sequence[str]) -> "Exposure":
        variables = [sample[label] for label in labels]
        seen = [np.bincount(variable.values) > 0 for variable in variables]
        sizes = [int(levels.sum()) for levels in seen]
        if prod(sizes) > MAX_GROUPS:
            raise DataError(
                f"exposures has {prod(sizes):,} combinations of levels, and the limit is "
                f"{MAX_GROUPS:,}. Merge levels, or move variables to confounders."
            )
        places = [(s.cumsum() - 1)[v.values] for s, v in zip(seen, variables, strict=True)]
        records = split_by(np.ravel_multi_index(places, sizes), prod(sizes))
        return cls(variables, list(product(*(np.flatnonzero(s).tolist() for s in seen))), records)

    @property
    def title(self) -> str:
        return ",".join(variable.label for variable in self.variables)

    @property
    def labels(self) -> list[str]:
        return [",".join(v.cell(0) for v in self.set_to(setting, 1)) for setting in self.settings]

    def set_to(self, setting: tuple[int, ...], size: int) -> list[Variable]:
        pairs = zip(self.variables, setting, strict=True)
        return [replace(v, values=np.full(size, code, v.values.dtype)) for v, code in pairs]


@dataclass(frozen=True)
class Standard:
    """Distinct `rows` of some variables, with their `size`s; see `Population` for `pattern`."""

    rows: ModelFrame
    size: Floats
    pattern: Ints | None = None

    @classmethod
    def of(cls, frame: ModelFrame) -> "Standard":
        pattern, examples = frame.patterns()
        return cls(frame.take(examples), np.bincount(pattern).astype(float))

    @classmethod
    def sampled(cls, study: Study, variables: Sequence[str], random: bool) -> "Standard":
        """The weighted members, each as on their first record."""
        first = study.records.first
        frame = study.covariates.select(variables).take(first)
        own, examples = frame.patterns()
        pattern = np.full(len(study.weights), -1)
        pattern[first] = own
        size = np.bincount(own, study.weights[first]).astype(float)
        return cls(frame.take(examples), size, pattern if random else None)

    @classmethod
    def available(cls, study: Study, confounders: Sequence[str]) -> "Standard":
        """R's: every member of the analysed part whose confounders are present, unweighted."""
        frame, rows = study.frame.select(confounders), study.sample.candidates
        if (histories := study.sample.members.histories) is not None:
            first = histories.first_or_last(rows)
            frame = frame.take(first[rows[first]])
        elif not rows.all():
            frame = frame.take(np.flatnonzero(rows))
        present = frame.present()
        if present.all():
            return cls.of(frame)
        missing = listing(v.label for v in frame.variables if not v.present().all())
        warn(
            f"The standard population is the {present.sum():,} of {len(present):,} members who "
            f"have {missing}, unweighted, as in R. Unless they are a random part of the cohort, "
            'the standardized survival and the PAR do not describe it: use standardize="cohort".'
        )
        return cls.of(frame.take(np.flatnonzero(present)))

    @classmethod
    def outside(cls, study: Study, confounders: Sequence[str], data: object) -> "Standard":
        frame = study.covariates.select(confounders).on(DataSource(data, "standardize"))
        return cls.of(complete(frame, "standardize"))

    def population(self, encoder: Encoder, *exposure: Variable) -> Population:
        return Population(encode(encoder, self.rows.replace(*exposure)), self.size, self.pattern)

    def at(self, encoder: Encoder, exposure: Exposure, setting: tuple[int, ...]) -> Population:
        """The population if everyone had one level of the exposure."""
        return self.population(encoder, *exposure.set_to(setting, self.rows.size))


def standardized_curves(
    study: Study, fitted: FittedRegression, exposure: Exposure, reference: int, standardize: object
) -> tuple[CurveSet, int]:
    """The curves, and the place of the one that the attributable risk compares with Crude.

    They are each exposure level, Crude, and if need be the cohort at the reference level.
    """
    labels, encoder = [*exposure.labels, "Crude"], fitted.encoder
    if len(set(labels)) < len(labels):
        raise DataError(f"The levels of {exposure.title} must differ, and none may be 'Crude'.")
    exposed = {variable.label for variable in exposure.variables}
    everything = [variable.label for variable in study.covariates.variables]
    confounders = [label for label in everything if label not in exposed]
    outside = not isinstance(standardize, str)
    if not outside:
        require_choice("standardize", standardize, ("available", "cohort"))
    sample = study.sample
    known = sample.plan.whole and sample.selection.is_known(sample.roster.in_cohort)
    random = outside or standardize == "cohort" or not known
    if random:
        own = Standard.sampled(study, confounders, random)
    else:
        own = Standard.available(study, confounders)
    standard = Standard.outside(study, confounders, standardize) if outside else own

    populations = [standard.at(encoder, exposure, setting) for setting in exposure.settings]
    populations.append(Standard.sampled(study, everything, random).population(encoder))
    records: list[Ints | slice] = [*exposure.records, slice(None)]
    if outside:
        labels.append(f"the cohort at {labels[reference]}")
        populations.append(own.at(encoder, exposure, exposure.settings[reference]))
        records.append(slice(None))
    curves = population_curves(fitted, labels, populations, records, exposure.title)
    return curves, len(labels) - 1 if outside else reference
