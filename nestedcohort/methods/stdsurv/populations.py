"""The populations over which `stdsurv` averages, with the exposure set to each of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.core.curves.standardize import Population
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.errors import (
    DataError,
    DataWarning,
    MissingDataWarning,
    counted,
    listing,
    require_choice,
    warn,
)
from nestedcohort.formula import DataSource, Encoder, ModelFrame, Variable
from nestedcohort.methods.cox.competing import Competing
from nestedcohort.methods.cox.curves import PopulationMaker, population_curves
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.curves.series import CurveSet
from nestedcohort.methods.stdsurv.exposure import Exposure
from nestedcohort.study.checks.gaps import MUCH
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.encoding import complete


def require_constant_confounders(analysed: Analysed, exposures: Sequence[str]) -> None:
    """Refuse a confounder that changes within a member, and warn of an exposure that does."""
    members = analysed.members
    if members.histories is None:
        return
    for variable in analysed.frame.variables:
        rows = analysed.selection.candidates & variable.present()
        if variable.label not in exposures:
            remedy = (
                "A standard population needs one value for each member. Copy each member's first "
                "value to all of their rows, or use coxph."
            )
            members.require_constant(variable, "confounders", remedy, rows)
        elif len(members.histories.changing(variable.values, rows)):
            warn(
                DataWarning,
                f"The exposure {variable.label} changes within members. Crude and the PAR are "
                "computed as if everyone had kept their first value, so they do not describe the "
                "cohort as it was. Report only the exposure's levels.",
                code="changing-exposure",
                subject=variable.label,
            )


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
    def sampled(cls, analysed: Analysed, variables: Sequence[str], random: bool) -> "Standard":
        """The weighted members, each as on their first record."""
        first = analysed.records.first
        frame = analysed.covariates.select(variables).take(first)
        own, examples = frame.patterns()
        pattern = np.full(len(analysed.weights), -1)
        pattern[first] = own
        size = np.bincount(own, analysed.weights[first]).astype(float)
        return cls(frame.take(examples), size, pattern if random else None)

    @classmethod
    def available(cls, analysed: Analysed, confounders: Sequence[str]) -> "Standard":
        """R's population: everyone in the subset who has the confounders, without weights."""
        frame, rows = analysed.frame.select(confounders), analysed.selection.wanted
        if (histories := analysed.members.histories) is not None:
            first = histories.first_or_last(rows)
            frame = frame.take(first[rows[first]])
        elif not rows.all():
            frame = frame.take(np.flatnonzero(rows))
        present = frame.present()
        if present.all():
            return cls.of(frame)
        if not analysed.sample.declaration.guessed and present.mean() >= 1 - MUCH:
            return cls.of(frame.take(np.flatnonzero(present)))
        missing = [v.label for v in frame.variables if not v.present().all()]
        warn(
            MissingDataWarning,
            f"The standard population is the {present.sum():,} of {len(present):,} members who "
            f"have {listing(missing)}, unweighted, as in R. Unless they are a random part of the "
            "cohort, the standardized survival and the PAR do not describe it: use "
            'standardize="cohort".',
            code="incomplete-standard-population",
            subject=missing,
        )
        return cls.of(frame.take(np.flatnonzero(present)))

    @classmethod
    def outside(cls, analysed: Analysed, confounders: Sequence[str], data: object) -> "Standard":
        frame = analysed.covariates.select(confounders).on(DataSource(data, "standardize"))
        return cls.of(complete(frame, "standardize"))

    def population(self, encoder: Encoder, *exposure: Variable) -> Population:
        return Population(encoder.encode(self.rows.replace(*exposure)), self.size, self.pattern)

    def at(self, encoder: Encoder, exposure: Exposure, setting: int) -> Population:
        """The population if everyone had one level of the exposure."""
        return self.population(encoder, *exposure.set_to(setting, self.rows.size))


@dataclass(frozen=True)
class Description:
    """A standard population, in a printed `line` that names the argument, and in a `footnote`."""

    line: str
    footnote: str


@dataclass(frozen=True)
class Standardized:
    """Curves for each exposure level, Crude, and if need be the cohort at the reference level.

    The attributable risk compares the `counterfactual` one with Crude. `population` says which
    was used.
    """

    curves: CurveSet
    counterfactual: int
    population: Description


def standardized_curves(
    analysed: Analysed,
    fitted: FittedRegression,
    competing: Competing | None,
    exposure: Exposure,
    reference: int,
    standardize: object,
) -> Standardized:
    labels, encoder = [*exposure.labels, "Crude"], fitted.encoder
    if len(set(labels)) < len(labels):
        raise DataError(f"The levels of {exposure.title} must differ, and none may be 'Crude'.")
    exposed = {variable.label for variable in exposure.settings.variables}
    everything = [variable.label for variable in analysed.covariates.variables]
    confounders = [label for label in everything if label not in exposed]
    outside = not isinstance(standardize, str)
    if not outside:
        require_choice("standardize", standardize, ("available", "cohort"))
    random = outside or standardize == "cohort" or not _is_available(analysed, confounders)
    if random:
        own = Standard.sampled(analysed, confounders, random)
    else:
        own = Standard.available(analysed, confounders)
    standard = Standard.outside(analysed, confounders, standardize) if outside else own

    settings = range(len(exposure.labels))
    populations: list[PopulationMaker] = [
        partial(standard.at, encoder, exposure, setting) for setting in settings
    ]
    populations.append(partial(Standard.sampled(analysed, everything, random).population, encoder))
    records: list[Ints | slice] = [*exposure.records, slice(None)]
    if outside:
        labels.append(f"the cohort at {labels[reference]}")
        populations.append(partial(own.at, encoder, exposure, reference))
        records.append(slice(None))
    curves = population_curves(fitted, labels, populations, records, exposure.title, competing)
    described = _describe(analysed, standard, outside)
    return Standardized(curves, len(labels) - 1 if outside else reference, described)


def _is_available(analysed: Analysed, confounders: Sequence[str]) -> bool:
    """Whether the data hold a standard population outside the sample.

    R's rule uses whoever has the confounders. But it counts a member whose subset is missing as
    unsampled, and the sample then stands for more than those who are known to be in the subset.
    """
    sample, selection = analysed.sample, analysed.selection
    if not (sample.whole and selection.known):
        return False
    if sample.declaration.guessed:
        return bool((selection.wanted == selection.candidates).all())
    return all(sample.knows(analysed.frame[label]) for label in confounders)


def _describe(analysed: Analysed, standard: Standard, outside: bool) -> Description:
    size, subset = round(standard.size.sum()), analysed.selection.subset
    cohort = "the cohort" if subset is None else f"the cohort with {subset.label}"
    if lacked := _lacked(analysed):
        cohort += f", less those for whom {' or '.join(lacked)} is missing"
    if outside:
        printed = f"the {counted(size, 'row')} of standardize=; for Crude and the PAR, {cohort}"
        words = f"an external population of {counted(size, 'member')}; for Crude, {cohort}"
    elif standard.pattern is not None:
        printed = f'{cohort}, as the weighted sample (standardize="cohort")'
        words = f"{cohort}, estimated by the weighted sample"
    else:
        having = "all confounders" if subset is None else f"{subset.label} and all confounders"
        members = f"{counted(size, 'member')} with {having}"
        printed = f'{members}, held fixed (standardize="available")'
        words = f"the {members} known, treated as fixed"
    return Description(f"Standard population: {printed}.", f"Standard population: {words}.")


def _lacked(analysed: Analysed) -> list[str]:
    """The variables whose gaps keep some who were measured out of the analysis."""
    sample, inclusion = analysed.sample, analysed.inclusion
    if not sample.declaration.guessed:
        lost = inclusion.asked & ~inclusion.members[inclusion.owner]
        return [name for name, has in inclusion.have.items() if (lost & ~has).any()]
    # R's rule counts them as unsampled, and only the marker tells them from those who were.
    asked, has = analysed.selection.wanted, {v.label: v.present() for v in analysed.frame.variables}
    if sample.samples and (marker := str(sample.declaration.measured)) in has:
        asked = asked & has[marker]
    rows = np.flatnonzero(asked)
    if (drawn := sample.cohort.drawn) is not None:
        rows = rows[drawn[sample.roster.cohort_member(rows)]]
    return [name for name, own in has.items() if not own[rows].all()]
