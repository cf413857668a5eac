"""Signs that a plan leads to a study that would warn, or that would not keep its promise."""

from functools import partial

import numpy as np
from scipy import special, stats

from nestedcohort.analysis.planning.cohort import Groups
from nestedcohort.analysis.planning.forecast import Draw, Forecast
from nestedcohort.analysis.planning.schemes import Allocations, Controls, Scheme, Sets, Subcohorts
from nestedcohort.core.numerics.arrays import Bools, Ints, ratio, sum_by
from nestedcohort.core.planning.expected import expected_events
from nestedcohort.core.planning.sampling import StratifiedDraw
from nestedcohort.errors import DesignWarning, SmallSampleWarning, counted, listing, warn
from nestedcohort.study.checks.heavy import dominant_weights

_RISK = 0.05  # The chance of a sample that its design would refuse.
_FEW, _MATERIAL = 5, 0.1  # A thin stratum's sample, and the share of the variance that matters.
_FEW_DF = 4
_UNREACHED = 0.1  # A share of the expected events.
_ALARM = 4.0  # The |z| beyond which a pilot is not taken to be random.
_IMPLAUSIBLE = 1e-4


class Checks:
    """The findings on some sizes of one scheme. Each kind is given once, for all that have it."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._order: Ints | None = None
        self._found: dict[str, dict[int, str]] = {}

    def judge(self, size: int, draw: Draw) -> None:
        """A conditional analysis has no weights, and so none of their faults."""
        scheme = self._scheme
        if isinstance(scheme, Sets):
            return
        findings = {
            "thin": _thin_strata(scheme, draw) if isinstance(draw, StratifiedDraw) else None,
            "heavy": self._great_weights(draw),
            "unstable": _unstable(scheme.forecast, draw),
        }
        for kind, finding in findings.items():
            if finding:
                self._found.setdefault(kind, {})[size] = finding

    def warn(self) -> None:
        scheme = self._scheme
        for found in self._found.values():
            *smaller, largest = (f"{size:,}" for size in sorted(found))
            too = f" The same holds with {listing(smaller, 6, '; ')}." if smaller else ""
            warn(SmallSampleWarning, f"With {scheme.words(largest)}, {found[max(found)]}{too}")
        if isinstance(scheme, Controls) and not isinstance(scheme, Sets):
            _warn_of_unreached(scheme)
        if isinstance(scheme, Allocations):
            _warn_of_a_selected_pilot(scheme)
        _warn_of_an_unused_predictor(scheme.forecast, scheme.groups)

    def _great_weights(self, draw: Draw) -> str | None:
        """Put the analysis's own check to a typical sample, systematic in order of chance."""
        cohort = self._scheme.forecast.cohort
        chances, follow_up = draw.chances[cohort.analysed], cohort.model.follow_up
        if self._order is None:
            self._order = np.lexsort((follow_up.exit, chances))
        passed = (chances[self._order].cumsum() + 0.5).astype(np.intp)
        typical = self._order[np.diff(passed, prepend=0) > 0]
        weights, member = 1 / chances[typical], np.arange(len(typical))
        if not follow_up.status[typical].any() or not len(
            heavy := dominant_weights(weights, member, follow_up.take(typical), [1])
        ):
            return None
        return (
            f"a few weights will dominate the sample: about {heavy.max():,.0f}, against a median "
            f"of {np.median(weights):,.1f}. The analysis will warn that its results hinge on "
            "them. Assay more, or use fewer strata or less matching."
        )


def _thin_strata(scheme: Scheme, draw: StratifiedDraw) -> str | None:
    """Strata that may get too few for the design, or that have few and yet matter."""
    groups, forecast = scheme.groups, scheme.forecast
    size = len(groups.members)
    members, sampled = draw.members[:size], draw.sampled[:size]
    named = partial(_named, groups)
    if isinstance(scheme, Subcohorts):
        drawn = (ratio(sampled, members) * groups.members).round()
        needed = np.minimum(members, 2)
        enough = np.asarray(stats.hypergeom.sf(needed - 1, groups.members, members, drawn))
        if (risk := 1 - enough.prod()) > _RISK:
            return (
                f"there is a chance of {risk:.0%} that fewer than two non-cases are drawn from "
                f"{named(enough < 1 - _RISK / size)}, which CaseCohort refuses. Draw more, or "
                "merge strata."
            )
    thin = sampled < np.minimum(members, _FEW)
    if not thin.any():
        return None
    share = draw.by_stratum(forecast.influence)[:size] @ thin / forecast.std_error(draw) ** 2
    if share <= _MATERIAL:
        return None
    return (
        f"too few are sampled from {named(thin)}: fewer than {_FEW} in each, on whom {share:.0%} "
        "of the variance rests. The interval will be too narrow. Assay more, or merge strata."
    )


def _named(groups: Groups, some: Bools) -> str:
    return listing(map(groups.name, np.flatnonzero(some).tolist()), 4, "; ")


def degrees_of_freedom(forecast: Forecast, draw: Draw) -> float:
    """Those that the estimated variance is expected to have, by Satterthwaite's rule."""
    return 2 * forecast.std_error(draw) ** 4 / draw.instability(forecast.influence)


def _unstable(forecast: Forecast, draw: Draw) -> str | None:
    if degrees_of_freedom(forecast, draw) >= _FEW_DF:
        return None
    return (
        "a few members will carry the estimate, as they do when a marker is rare or strong. The "
        "standard error and the power are then rough, and the interval will be too narrow. Assay "
        "more, and analyse with small_sample=True."
    )


def _warn_of_unreached(scheme: Controls) -> None:
    """Those who are in no case's pool have no chance, whatever the number of controls."""
    cohort = scheme.forecast.cohort
    unreached, events = (
        scheme.draw(1).chances[cohort.analysed] == 0,
        expected_events(cohort.fit.likelihood),
    )
    if (share := events @ unreached / events.sum()) > _UNREACHED:
        warn(
            DesignWarning,
            f"With match={scheme.variables!r}, {counted(int(unreached.sum()), 'member')} with "
            f"{share:.0%} of the expected events could never be drawn, so nobody will stand in "
            "for them. A weighted analysis will be biased, and its figures here do not hold. Go by "
            "clogit's, or match on less.",
        )


def _warn_of_a_selected_pilot(scheme: Allocations) -> None:
    """Two waves are one stratified sample only if the first was random within the strata."""
    cohort, marker = scheme.forecast.cohort, scheme.forecast.marker
    if (pilot := marker.pilot) is None:
        return
    code, measured = scheme.groups.code[cohort.analysed], pilot.measured[cohort.analysed]
    members = np.bincount(code).astype(float)
    fraction = ratio(sum_by(code, measured.astype(float), len(members)), members)[code]
    known = {"the time of exit": cohort.model.follow_up.exit}
    known |= dict(zip(marker.slopes.index, pilot.x.T, strict=True))
    selected = []
    for name, values in known.items():
        centred = values - ratio(sum_by(code, values, len(members)), members)[code]
        variance = (fraction * (1 - fraction)) @ centred**2
        # One member's own value allows for a rare level, whose count is far from normal.
        if abs(measured @ centred) > _ALARM * np.sqrt(variance) + np.ptp(values):
            selected.append(name)
    if selected:
        warn(
            DesignWarning,
            f"Within the strata {scheme.strata!r}, the pilot differs from the others in "
            f"{listing(selected)}. It was then not drawn at random from them, and the analysis of "
            "both waves will be biased. Add to strata= whatever decided who was in the pilot.",
        )


def _warn_of_an_unused_predictor(forecast: Forecast, groups: Groups) -> None:
    """Test the pilot's residuals for differences between the strata, or the matched groups."""
    if (pilot := forecast.marker.pilot) is None:
        return
    cohort, fit = forecast.cohort, pilot.fit
    code = groups.code[cohort.analysed][pilot.measured[cohort.analysed]]
    missed = []
    for variable in groups.variables.variables:
        level = np.unique(variable.values, axis=0, return_inverse=True)[1].ravel()[code]
        total, variance = (sum_by(level, each, 0) for each in (fit.residuals, fit.variances))
        # The quarter is one member's greatest variance, for a level in which few are expected.
        floor = 0.25 if forecast.marker.prevalence else 0
        statistic = ratio(total**2, variance + floor).sum()
        if special.chdtrc(max(np.count_nonzero(variance) - 1, 1), statistic) < _IMPLAUSIBLE:
            missed.append(variable.label)
    if missed:
        terms = " + ".join(filter(None, [pilot.terms, *missed]))
        warn(
            DesignWarning,
            f"In the pilot, {listing(missed)} predicts {pilot.label}, but the plan takes them to "
            f"be unrelated, so its figures are off. Give pilot={f'{pilot.label} ~ {terms}'!r}.",
        )
