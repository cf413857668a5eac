"""The ways to choose whom to assay, each at any size."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.cox.partial import Failures
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import RiskSets
from nestedcohort.core.planning.clogit import SetInformation
from nestedcohort.core.planning.sampling import RiskSetDraw, StratifiedDraw, best_order, spreads
from nestedcohort.core.sampling.matching import RiskSetSampling
from nestedcohort.errors import DesignError, NestedCohortError, counted, listing
from nestedcohort.methods.planning.cohort import Groups
from nestedcohort.methods.planning.forecast import Draw, Forecast
from nestedcohort.methods.planning.marker import is_number
from nestedcohort.methods.planning.sizes import count_of, subcohort_sizes

_NEGLIGIBLE = 0.01  # A share of the expected events that changes a standard error by under 1%.


@dataclass(frozen=True)
class Scheme(ABC):
    """A way to sample within the `groups` that some `variables` make: strata, or matching."""

    forecast: Forecast
    variables: str | None

    @cached_property
    @abstractmethod
    def groups(self) -> Groups:
        """Its strata, or its matched groups."""

    @property
    @abstractmethod
    def sizes(self) -> range:
        """The sizes that it can have."""

    @abstractmethod
    def draw(self, size: Any) -> Draw:
        """The draw of a size, which is checked."""

    @abstractmethod
    def words(self, sizes: str) -> str:
        """Some of its sizes in a sentence."""

    @cached_property
    def reached(self) -> Forecast:
        """The forecast for the members whom its samples stand for."""
        return self.forecast

    def std_error(self, size: int) -> float:
        return self.reached.std_error(self.draw(size))

    def precision(self, draw: Draw) -> dict[str, float]:
        """A row of the table of power."""
        std_error = self.reached.std_error(draw)
        return {
            "assays": float(draw.chances.sum().round(6)),
            "std_error": std_error,
            "power": self.forecast.power(std_error),
            "efficiency": self.forecast.influence.variance / std_error**2,
            "detectable": self.reached.detectable(draw),
        }

    def least_size(self, power: object) -> int:
        """The least size that has some power."""
        forecast, sizes = self.forecast, self.sizes
        if not (is_number(power) and 0 < power < 1):
            raise NestedCohortError(f"power={power!r} must lie between 0 and 1, such as 0.8.")
        if (most := forecast.power(self.std_error(sizes[-1]))) < power:
            whole = forecast.power(forecast.std_error(None))
            limit = (
                f"even the whole cohort has {whole:.1%}. Ask for less, or for a stronger "
                "hazard_ratio"
                if whole < power
                else f"all the eligible controls give {most:.1%}, and the whole cohort "
                f"{whole:.1%}. Match on less, or draw a subcohort"
            )
            raise DesignError(f"power={power!r} cannot be reached: {limit}.")
        return sizes[bisect_left(sizes, power, key=lambda n: forecast.power(self.std_error(n)))]


@dataclass(frozen=True)
class Subcohorts(Scheme):
    """All the cases and a subcohort, whose non-cases stand for those of their stratum."""

    @cached_property
    def groups(self) -> Groups:
        return self.forecast.cohort.groups(self.variables, "strata")

    @cached_property
    def _cells(self) -> tuple[Ints, Floats]:
        """Each member's cell, and their sizes: the non-cases of each stratum, then all cases."""
        strata = len(self.groups.members)
        cell = np.where(self.forecast.cohort.case, strata, self.groups.code)
        return cell, np.bincount(cell).astype(float)

    @property
    def sizes(self) -> range:
        return range(int(np.minimum(self.groups.members, 2).sum()), len(self.forecast.cohort) + 1)

    def by_stratum(self, size: Any) -> Ints:
        groups = self.groups
        sizes = subcohort_sizes(size, groups.variables, groups.members, "subcohort")
        least = np.minimum(groups.members, 2)
        by_name = isinstance(size, Mapping | pd.Series)
        if (sizes < least).any() if by_name else sizes.sum() < least.sum():
            raise _too_few(f"subcohort={size!r:.60}", groups, int(least.sum()))
        return sizes

    def draw(self, size: Any) -> StratifiedDraw:
        cell, members = self._cells
        others = self.by_stratum(size) * members[:-1] / self.groups.members
        # A stratum needs a non-case for there to be any analysis, and the checks warn of that.
        others = np.maximum(others, np.minimum(members[:-1], 1))
        return StratifiedDraw(cell, members, np.append(others, members[-1]))

    def words(self, sizes: str) -> str:
        return f"a subcohort of {sizes}"


@dataclass(frozen=True)
class Controls(Scheme):
    """All the cases, with matched controls from their risk sets, in a weighted analysis."""

    @cached_property
    def groups(self) -> Groups:
        return self.forecast.cohort.groups(self.variables, "match")

    @cached_property
    def sampling(self) -> RiskSetSampling:
        follow_up = self.forecast.cohort.follow_up
        sampling = RiskSetSampling.of(follow_up, self.groups.code, np.empty(0), 1)
        if not sampling.pool.any():
            raise DesignError(
                f"With match={self.variables!r}, nobody is eligible as a control for any case. "
                "Match on less, or on bands that cut() makes."
            )
        return sampling

    @cached_property
    def never_eligible(self) -> Bools:
        """Those of the analysed who are in no case's pool, whatever the number of controls."""
        return np.asarray(self.sampling.probabilities()[self.forecast.cohort.analysed] == 0)

    @cached_property
    def share_never_eligible(self) -> float:
        """Their share of the expected events."""
        events = self.forecast.cohort.fit.likelihood.expected_events()
        return float(events @ self.never_eligible / events.sum())

    @cached_property
    def reached(self) -> Forecast:
        if self.share_never_eligible < _NEGLIGIBLE:
            return self.forecast
        return replace(self.forecast, absent=self.never_eligible)

    @property
    def sizes(self) -> range:
        return range(1, int(self.sampling.pool.max()) + 1)

    def draw(self, size: Any) -> RiskSetDraw:
        if not (is_number(size) and size >= 1 and size % 1 == 0):
            raise DesignError(
                f"controls={size!r} is not a number of controls per case. Give 1 or more."
            )
        return RiskSetDraw(replace(self.sampling, controls=int(size)))

    def words(self, sizes: str) -> str:
        return f"{sizes} control{'s' * (sizes != '1')} for each case"

    def in_sets(self, most: int) -> SetInformation:
        """What `clogit` will find, with the plan's formula, in sets of up to `most` controls."""
        cohort, cases = self.forecast.cohort, self.sampling.eligibility.cases
        model, matched = cohort.model, self.groups.code[cohort.analysed]
        both, distinct = pd.factorize(matched * model.strata + model.covariates.stratum)
        sets = RiskSets.at_events(model.follow_up, both, len(distinct))
        event = model.follow_up.status > 0
        pool = self.sampling.pool[np.searchsorted(cases, cohort.analysed[event])]
        return SetInformation.of(self.forecast.fit, Failures.of(sets, event, False), pool, most)


@dataclass(frozen=True)
class Sets(Controls):
    """The same controls, analysed in their sets by `clogit`."""

    @cached_property
    def _information(self) -> SetInformation:
        return self.in_sets(self.sizes[-1])

    def std_error(self, size: int) -> float:
        return float(np.sqrt(self._information.variance(size)))


@dataclass(frozen=True)
class Allocations(Scheme):
    """The best number from each stratum. Cases and non-cases are never in the same one."""

    @cached_property
    def strata(self) -> str:
        """The variables, with the status if they do not tell the cases from the others."""
        cohort = self.forecast.cohort
        given = cohort.groups(self.variables, "strata")
        cases, text = np.bincount(given.code, cohort.case), (self.variables or "1").lstrip("~ ")
        if ((cases == 0) | (cases == given.members)).all():
            return text
        # A comparison would take the status into its left side.
        text = f"({text})" if set(text) & set("<>=!&|") else text
        return f"{cohort.status_term} + {text}".removesuffix(" + 1")

    @cached_property
    def groups(self) -> Groups:
        return self.forecast.cohort.groups(self.strata, "strata").in_order()

    @cached_property
    def in_pilot(self) -> Ints:
        """How many of each stratum have been assayed already."""
        pilot, groups = self.forecast.marker.pilot, self.groups
        measured = groups.code[pilot.measured if pilot else slice(0)]
        return np.bincount(measured, minlength=len(groups.members))

    @cached_property
    def _least(self) -> Ints:
        return np.asarray(np.clip(self.in_pilot, 2, None).clip(max=self.groups.members))

    @cached_property
    def _order(self) -> Ints:
        spread = spreads(self.forecast.influence, self.groups.code)
        return best_order(self.groups.members, spread, self._least)

    @property
    def sizes(self) -> range:
        return range(int(self._least.sum()), len(self.forecast.cohort) + 1)

    def draw(self, size: Any) -> StratifiedDraw:
        groups, least, subject = self.groups, self.sizes[0], f"assays={size!r}"
        total = count_of(size, len(self.forecast.cohort), subject, "the cohort")
        if total < least:
            raise _too_few(subject, groups, least, int(self.in_pilot.sum()))
        more = np.bincount(self._order[: total - least], minlength=len(groups.members))
        return StratifiedDraw(
            groups.code, groups.members.astype(float), (self._least + more).astype(float)
        )

    def words(self, sizes: str) -> str:
        return f"{sizes} assays"


def _too_few(subject: str, groups: Groups, least: int, pilot: int = 0) -> DesignError:
    names = listing(variable.label for variable in groups.variables.variables)
    where = f"each of the {len(groups.members):,} strata of {names}" if names else "the cohort"
    counting = f", and the pilot's {counted(pilot, 'member')} count among them" if pilot else ""
    return DesignError(
        f"{subject} is too few: a standard error needs two from {where}{counting}. Give at least "
        f"{least:,}{', or merge strata' if names else ''}."
    )


def each_size(sizes: Any, argument: str) -> list[Any]:
    """One size or several, as a list. A dict or a Series is one size, by stratum."""
    several = isinstance(sizes, Iterable) and not isinstance(sizes, str | Mapping | pd.Series)
    listed = [n.item() if isinstance(n, np.generic) else n for n in (sizes if several else [sizes])]
    if not listed:
        raise NestedCohortError(f"{argument} is empty. Give one size or several.")
    return listed
