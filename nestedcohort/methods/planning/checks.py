"""Signs that a plan leads to a study that would warn, or that would not keep its promise."""

from functools import cached_property

import numpy as np
from scipy import stats

from nestedcohort.core.numerics.arrays import Ints, ratio
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.planning.sampling import StratifiedDraw
from nestedcohort.errors import DesignWarning, SmallSampleWarning, counted, listing, warn
from nestedcohort.methods.planning.forecast import Draw, Forecast
from nestedcohort.methods.planning.pilot_checks import (
    warn_of_a_selected_pilot,
    warn_of_unused_groups,
)
from nestedcohort.methods.planning.schemes import Allocations, Controls, Scheme, Sets, Subcohorts
from nestedcohort.study.checks.heavy import dominant_weights

_RISK = 0.05  # The chance of a sample that its design would refuse.
_FEW, _MATERIAL = 5, 0.1  # A thin stratum's sample, and the share of the variance that matters.
_FEW_DF, _FEW_NON_CASES = 5, 60  # Below these, simulated intervals covered about 90% or less.
_NEVER_ELIGIBLE = 0.1  # A share of the expected events.


class Checks:
    """The findings on some sizes of one scheme. Each kind is given once, for all that have it."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._found: dict[str, dict[int, str]] = {}

    def judge(self, size: int, draw: Draw, std_error: float) -> None:
        scheme = self._scheme
        findings = {"few": _few_exposed(scheme.forecast, draw)}
        if not isinstance(scheme, Sets):  # Those have no weights, and so none of their faults.
            findings["few"] = findings["few"] or _few_carriers(scheme.reached, draw, std_error)
            findings["heavy"] = self._great_weights(draw)
        if isinstance(draw, StratifiedDraw):
            findings["refused"] = _refused_strata(scheme, draw)
            findings["thin"] = (
                None if findings["refused"] else _thin_strata(scheme, draw, std_error)
            )
        for kind, finding in findings.items():
            if finding:
                self._found.setdefault(kind, {})[size] = finding

    def warn(self) -> None:
        scheme = self._scheme
        for found in self._found.values():
            *smaller, largest = (f"{size:,}" for size in sorted(found))
            too = f" The same holds for the smaller sizes too: {listing(smaller, 6, '; ')}." * bool(
                smaller
            )
            warn(
                SmallSampleWarning,
                f"With {scheme.words(largest)}, {found[max(found)]}{too}",
                code="thin-plan",
            )
        warn_of_scheme(scheme)

    @cached_property
    def _by_chance(self) -> tuple[Ints, Ints, FollowUp]:
        """The analysed in order of exit, an order of them by chance, and their follow-up."""
        cohort, scheme = self._scheme.forecast.cohort, self._scheme
        by_exit = np.argsort(cohort.model.follow_up.exit)
        members = cohort.analysed[by_exit]
        key = scheme.draw(1).chances if isinstance(scheme, Controls) else scheme.groups.code
        key = np.where(cohort.case, -1, key)[members]
        return members, np.argsort(key, kind="stable"), cohort.model.follow_up.take(by_exit)

    def _great_weights(self, draw: Draw) -> str | None:
        """Put the analysis's own check to a typical sample, which is a systematic one."""
        members, order, follow_up = self._by_chance
        chances, drawn = draw.chances[members], np.empty(len(members), dtype=bool)
        drawn[order] = np.diff((chances[order].cumsum() + 0.5).astype(np.intp), prepend=0) > 0
        typical = np.flatnonzero(drawn)
        weights, records = 1 / chances[typical], follow_up.take(typical)
        if not records.status.any():
            return None
        if not len(heavy := dominant_weights(weights, np.arange(len(weights)), records, [1])):
            return None
        return (
            f"a few weights will dominate the sample: up to {heavy.max():,.0f}, against a median "
            f"of {np.median(weights):,.1f}. The analysis is likely to warn that its results hinge "
            "on them. Assay more, or use fewer strata or less matching."
        )


def warn_of_scheme(scheme: Scheme) -> None:
    """Warn of the findings that hold at every size."""
    if isinstance(scheme, Controls) and not isinstance(scheme, Sets):
        _warn_of_never_eligible(scheme)
    if isinstance(scheme, Allocations):
        warn_of_a_selected_pilot(scheme)
    warn_of_unused_groups(scheme)


def _refused_strata(scheme: Scheme, draw: StratifiedDraw) -> str | None:
    """A finding, if some stratum may get fewer than the two non-cases that CaseCohort needs."""
    if not isinstance(scheme, Subcohorts):
        return None
    groups, others = scheme.groups, draw.members[:-1]
    drawn, needed = (ratio(draw.sampled[:-1], others) * groups.members).round(), others.clip(max=2)
    enough = np.asarray(stats.hypergeom.sf(needed - 1, groups.members, others, drawn))
    if (risk := 1 - enough.prod()) <= _RISK:
        return None
    return (
        f"there is a chance of {risk:.0%} that too few non-cases are drawn from "
        f"{groups.names(enough < 1 - _RISK / len(enough))}. CaseCohort refuses a stratum with "
        "fewer than two. Draw more, or merge strata."
    )


def _thin_strata(scheme: Scheme, draw: StratifiedDraw, std_error: float) -> str | None:
    """A finding, if strata with few sampled members carry much of the variance."""
    size = len(scheme.groups.members)
    if not (thin := (draw.sampled < draw.members.clip(max=_FEW))[:size]).any():
        return None
    share = draw.by_stratum(scheme.forecast.influence)[:size] @ thin / std_error**2
    if share <= _MATERIAL:
        return None
    return (
        f"too few are sampled from {scheme.groups.names(thin)}: fewer than {_FEW} in each, on whom "
        f"{share:.0%} of the variance rests. The interval will be too narrow. Assay more, or merge "
        "strata."
    )


def _few_exposed(forecast: Forecast, draw: Draw) -> str | None:
    """A finding, if so few cases have or lack a binary marker that its ratio may be infinite."""
    cohort = forecast.cohort
    if forecast.marker.prevalence is None:
        return None
    cases = forecast.fit.chances @ (draw.chances * cohort.case)[cohort.analysed]
    if cases.min() >= _FEW:
        return None
    return (
        f"only {cases.min():.1f} of the assayed cases are expected to "
        f"{'have' if cases.argmin() else 'lack'} the marker. The estimate may be infinite, and "
        "the standard error and the power are rough. The study needs more cases."
    )


def _few_carriers(forecast: Forecast, draw: Draw, std_error: float) -> str | None:
    """A finding, if few non-cases are sampled or the variance has few degrees of freedom."""
    others = ~forecast.cohort.case
    thin = draw.chances @ others < min(_FEW_NON_CASES, others.sum() / 2)
    if not thin and 2 * std_error**4 >= _FEW_DF * draw.instability(forecast.influence):
        return None
    return (
        "a few members will carry the estimate, as they do in a thin sample or when a marker is "
        "rare or strong. The standard error and the power are then rough, and the interval will "
        "be too narrow. Assay more, and analyse with small_sample=True."
    )


def _warn_of_never_eligible(scheme: Controls) -> None:
    if (share := scheme.share_never_eligible) > _NEVER_ELIGIBLE:
        members = counted(int(scheme.never_eligible.sum()), "member")
        warn(
            DesignWarning,
            f"With match={scheme.variables!r}, {members} with {share:.0%} of the expected events "
            "could never be drawn, so nobody will stand in for them. The plan's std_error and "
            "power assume the design's plain weights, under which absolute risks will be too high "
            "and hazard ratios may be biased. Match on less, or analyse with clogit or with "
            f"Calibrated(NestedCaseControl(...), outcomemod={scheme.variables!r}).",
            code="close-matching",
            subject=scheme.variables or "",
        )
