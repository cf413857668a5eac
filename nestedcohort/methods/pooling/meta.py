"""Meta-analysis of the results of independent studies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.intervals import deviate_of, two_sided
from nestedcohort.core.variance.meta import Studies
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    DataWarning,
    FitWarning,
    NestedCohortError,
    counted,
    listing,
    records_warnings,
    require_choice,
    warn,
)
from nestedcohort.inference.estimates import Caption, Estimates, named
from nestedcohort.inference.keys import Key, Keys
from nestedcohort.inference.scales import Scale, Scales
from nestedcohort.inference.sources import Variances
from nestedcohort.inference.values import KNOTS, Values
from nestedcohort.methods.pooling.result import METHODS, MetaAnalysis, StudyRows
from nestedcohort.methods.regression.subgroups.result import Subgroups
from nestedcohort.methods.result import Result
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call
from nestedcohort.study.declaration import require_flag

_USAGE = (
    'Give a dict of results or of their estimates, as in {"Oslo": a, "Turin": b}, or the subgroups '
    "of one variable."
)


@documented
@records_warnings
def meta(
    results: Mapping[str, Result | Estimates] | Subgroups,
    *,
    method: str = "reml",
    small_sample: bool = False,
    level: float = 0.95,
) -> MetaAnalysis:
    """Combine the estimates of independent studies or centres, weighted by their precision.

    Every key that at least two studies have is combined, on the scale of its intervals: a ratio or
    a rate on the log, and a risk on that of its curve. A study's estimate is left out, with a
    warning, if it is aliased or infinite, or if it has another reference level or time.

    Parameters
    ----------
    results : dict or Subgroups
        From each study's name to its result, or to `Estimates`; or a regression's ``subgroups()``
        by one variable. The studies must share no members. Curves need one time for all, so give
        their ``estimates(time)``.
    method : {"reml", "dl", "fixed"}
        Random effects, whose variance τ² is estimated by restricted maximum likelihood or by
        DerSimonian and Laird's moments; or one effect that all the studies share.
    small_sample : bool
        Whether to use Knapp and Hartung's standard error, and Student's t, which allow for there
        being few studies.

    Returns
    -------
    MetaAnalysis
        Its ``tidy()`` has the combined estimates and their heterogeneity. ``table()`` and
        ``plot()`` show each study, its weight and the whole.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit*study", nested.load_nwtco())
    >>> trials = {f"Trial {k}": fit.update(subset=f"study == {k}") for k in (3, 4)}
    >>> nested.meta(trials).tidy(exponentiate=True)[["term", "estimate", "studies"]].round(2)
           term  estimate  studies
    0  histolUH      4.81        2
    """
    given = dict(locals())
    require_choice("method", method, METHODS)
    require_flag("small_sample", small_sample)
    level, (studies, counts) = check_level(level), _read(results)
    caption = _caption(studies)
    keys, scales, rows = _aligned(studies, counts, level)
    _warn_of_shared_members(studies)

    y, v = np.zeros((len(keys.keys), len(rows))), np.full((len(keys.keys), len(rows)), np.inf)
    z, events, null = np.zeros_like(y), np.zeros_like(y), np.full(len(y), np.nan)
    for j, own in enumerate(rows.values()):
        axis = own.values.on_axis()
        found, used = axis.intervals(), ~own.values.remarked
        at, traits = own.places[used], own.values.traits.take(np.flatnonzero(used))
        y[at, j], v[at, j] = found.estimate[used], found.std_error[used] ** 2
        z[at, j], events[at, j], null[at] = traits.deviate, traits.events, traits.null

    table = Studies(y, v)
    estimators = {"reml": table.by_restricted_likelihood, "dl": table.by_moments}
    tau2 = estimators[method]() if method in estimators else np.zeros(len(y))
    w, df = table.weights(tau2), table.count.astype(float) - 1
    variance = (table.squares(w).sum(axis=1) / df if small_sample else 1) / w.sum(axis=1)
    t = df if small_sample else None
    estimate = scales.from_axis(table.mean(w))
    values = Values.of(
        estimate,
        Variances.of(variance / scales.stretch(estimate) ** 2, t),
        level,
        scales.each(),
        null=null,
        deviate=_deviates(z, events, variance * (1 / v).sum(axis=1), t),
        events=events.sum(axis=1),
    )
    between = table.by_moments() if method == "fixed" else tau2
    heterogeneity = {
        "studies": table.count,
        "tau2": tau2,
        "i2": 100 * between / (between + table.typical_variance),
        "q": table.q,
        "p_heterogeneity": special.chdtrc(df, table.q),
    }
    call = Call.of(
        meta, given, results=list(rows), method=method, small_sample=small_sample or None
    )
    return MetaAnalysis(
        level=level,
        method=method,
        _call=call,
        _overall=Estimates(values, keys, caption),
        _studies=rows,
        _weights=100 * w / w.sum(axis=1, keepdims=True),
        _heterogeneity=pd.DataFrame(heterogeneity),
        _interaction=results.estimates().test(equal=True)
        if isinstance(results, Subgroups)
        else None,
    )


def _deviates(z: Floats, events: Floats, inflation: Floats, df: Floats | None) -> Floats:
    """Combine the deviates of scans' score tests; NaN for other estimates.

    They are weighted by the root of their events, as a skewed marker's standard error moves with
    its estimate. The sum then shrinks by as much as heterogeneity has widened the interval.
    """
    with np.errstate(invalid="ignore"):
        fixed = (np.sqrt(events) * z).sum(axis=1) / np.sqrt(events.sum(axis=1))
    shrunk = fixed / np.sqrt(np.maximum(inflation, 1))
    return shrunk if df is None else deviate_of(two_sided(shrunk, df), shrunk)


def _read(results: object) -> tuple[dict[str, Estimates], dict[str, tuple[float, float]]]:
    """Each study's estimates, and its members and events if those are known."""
    if isinstance(results, Subgroups):
        if len(variables := [own.settings[0].name for own in results._variables]) > 1:
            raise NestedCohortError(
                f"The subgroups of {listing(variables)} share members, and meta needs independent "
                "studies. Call subgroups with one variable."
            )
        studies, counts = results._by_level()
    else:
        studies, counts = named(results, "results", _USAGE), {}
        for name, own in studies.items():
            if isinstance(own, Result):
                studies[name], counts[name] = own.estimates(), (own.n, own.nevent or np.nan)
            elif not isinstance(own, Estimates):
                raise NestedCohortError(f"results[{name!r}] is a {type(own).__name__}. {_USAGE}")
    if len(studies) < 2:
        raise NestedCohortError(
            f"meta combines two or more studies, and has only {listing(studies)}. One study's own "
            f"result needs no combining. {_USAGE}"
        )
    if all(own._keys.nameless for own in studies.values()):
        keys = Keys.derived(" or ".join(dict.fromkeys(x._keys.names[0] for x in studies.values())))
        studies = {name: replace(own, _keys=keys) for name, own in studies.items()}
    return studies, counts


def _caption(studies: Mapping[str, Estimates]) -> Caption:
    """That of the whole. Hazard and odds ratios may be mixed, but not risks by different times."""
    captions, kinds = [own._caption for own in studies.values()], dict[object, str]()
    for name, own in studies.items():
        caption = own._caption
        if caption.title != Caption.title:
            kind = (
                "log" if caption.ratio else "ratio" if own._values.is_ratio.all() else caption.title
            )
            kinds.setdefault(
                (kind, caption.unit), f"{name} ({caption.title} {caption.unit}".strip() + ")"
            )
    if len(kinds) > 1:
        raise NestedCohortError(
            f"The studies estimate different things: {listing(kinds.values(), sep=' and ')}. Make "
            "the same call in each, and give curves one time, as in estimates(5)."
        )
    shared, ratios = Caption.shared(captions), list(dict.fromkeys(own.ratio for own in captions))
    if all(ratios):
        shared = shared.of_effect(ratios[0] if len(ratios) == 1 else "Ratio", additive=False)
    return replace(shared, stubs={key: x for own in captions for key, x in own.stubs.items()})


def _aligned(
    studies: Mapping[str, Estimates], counts: Mapping[str, tuple[float, float]], level: float
) -> tuple[Keys, Scales, dict[str, StudyRows]]:
    """The keys that two or more studies can estimate, their scales, and each study's rows."""
    scale_of: dict[Key, Scale] = {}
    for name, own in studies.items():
        for key, scale in zip(own._keys.keys, own._values.scales.each(), strict=True):
            first = scale_of.setdefault(key, scale)
            if first != scale and first.bounds != scale.bounds:
                raise NestedCohortError(
                    f"{', '.join(key)} is on another scale in {name} than in an earlier study, as "
                    "when only one is exponentiated. Derive it in the same way in each."
                )
    usual = _usual(studies)
    judged = {name: _judged(own, scale_of, usual) for name, own in studies.items()}
    usable = Counter(
        key
        for name, own in studies.items()
        for key, lost in zip(own._keys.keys, judged[name].remarked, strict=True)
        if not lost
    )
    place = {key: k for k, key in enumerate(key for key in scale_of if usable[key] > 1)}
    _warn_of_unusable(studies, judged)
    if not place:
        raise NestedCohortError(
            "No two studies have a comparable estimate with the same key, so there is nothing to "
            f"combine. Their keys are {listing(', '.join(key) for key in scale_of)}. Name the "
            "terms and their levels alike in each."
        )
    rows, labels = {}, dict[Key, dict[str, str]]()
    for name, own in studies.items():
        keys = own._keys
        shared = np.array([k for k, key in enumerate(keys.keys) if key in place], dtype=int)
        for k in shared:
            labels.setdefault(keys.keys[k], {column: x[k] for column, x in keys.columns.items()})
        places = np.array([place[keys.keys[k]] for k in shared], dtype=int)
        values = replace(judged[name].take(shared), level=level)
        rows[name] = StudyRows(values, places, *counts.get(name, (np.nan, np.nan)))
    names = dict.fromkeys(column for own in labels.values() for column in own)
    columns = {column: [labels[key].get(column, "") for key in place] for column in names}
    nameless = all(own._keys.nameless for own in studies.values())
    return Keys(columns, nameless), Scales.of([scale_of[key] for key in place], len(place)), rows


def _usual(studies: Mapping[str, Estimates]) -> dict[Key, str]:
    """The basis that most studies have for each key."""
    votes = Counter(
        item
        for own in studies.values()
        for item in zip(own._keys.keys, own._values.traits.basis, strict=True)
        if item[1]
    )
    return dict(item for item, _ in reversed(votes.most_common()))


def _judged(own: Estimates, scale_of: Mapping[Key, Scale], usual: Mapping[Key, str]) -> Values:
    """A study's values on the shared scales, with a remark on each that cannot be combined."""
    keys, basis = own._keys.keys, own._values.traits.basis
    values = replace(own._values, scales=Scales.of([scale_of[key] for key in keys], len(keys)))
    axis = values.on_axis()
    values = values.having(remark=axis.traits.remark)
    values = values.remarking(~(axis.intervals().std_error > 0), "no standard error")
    odd = [x not in ("", usual.get(key)) for key, x in zip(keys, basis, strict=True)]
    return values.having(remark=np.where(odd & ~values.remarked, basis, values.traits.remark))


def _warn_of_unusable(studies: Mapping[str, Estimates], judged: Mapping[str, Values]) -> None:
    """A spline that adjusts each study has knots of its own, and a scan has told of its gaps."""
    lost: Sequence[tuple[str, str, str]] = [
        (own._keys.names[k], name, judged[name].traits.remark[k])
        for name, own in studies.items()
        for k in np.flatnonzero(judged[name].remarked & np.isnan(own._values.traits.events))
        if own._keys.nameless or not judged[name].traits.remark[k].startswith(KNOTS)
    ]
    if lost:
        warn(
            FitWarning,
            "Left out of the meta-analysis: "
            f"{listing((f'{key} in {name} ({why})' for key, name, why in lost), 5, '; ')}. The "
            "other studies alone may be biased, as when a small one has no exposed cases. Merge "
            "small studies or levels.",
            code="left-out-of-a-meta-analysis",
            subject=(key for key, _, _ in lost),
        )


def _warn_of_shared_members(studies: Mapping[str, Estimates]) -> None:
    members = [(name, own) for name, each in studies.items() for own in each._values.members]
    for (first, own), (second, theirs) in combinations(members, 2):
        if first != second and (shared := own.shared_with(theirs)):
            warn(
                DataWarning,
                f"{first} and {second} share {counted(shared, 'member')}, but a meta-analysis "
                "takes its studies to be independent, so its interval is too narrow. Give each "
                "member to one study. For imputed data sets use pool, and to compare analyses of "
                "one sample use combine.",
                code="studies-share-members",
                subject=(first, second),
            )
            return
