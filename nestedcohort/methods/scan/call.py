"""Many markers, each added in turn to a Cox or a conditional logistic regression."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nestedcohort.core.clogit.markers import ClogitMarkerModel
from nestedcohort.core.numerics.arrays import Floats, ratio, sum_by
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.scan.markers import MarkerModel
from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import records_warnings
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.clogit.fitted import FittedClogit
from nestedcohort.methods.clogit.sets import ClogitData, ClogitVariables
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.scan.result import ClogitScan, CoxScan
from nestedcohort.methods.scan.running import Scanner, check_scale, run
from nestedcohort.methods.scan.terms import ClogitTerms, CoxTerms
from nestedcohort.study.arguments import check_level, is_efron
from nestedcohort.study.call import Call
from nestedcohort.study.checks.imputed import warn_of_unknown_markers
from nestedcohort.study.declaration import require_flag
from nestedcohort.study.panel import MarkerTable
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study
from nestedcohort.study.variables import Variables


@documented
@analysis
def scan(
    coxformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    markers: object,
    scale: bool = False,
    ties: str = "breslow",
    subset: str | None = None,
    lag: float = 0,
    id: str | None = None,
    cluster: str | None = None,
    missvarwarn: bool = True,
    small_sample: bool = False,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: bool = True,
) -> CoxScan:
    """Add each of many markers in turn to a Cox model, with p-values that hold far in the tail.

    The estimates, standard errors and limits are `coxph`'s. The p-values are those of its
    ``anova(test="score")``, as Wald's are far too small for skewed markers. The design may be any
    but `Efficient`.

    Parameters
    ----------
    coxformula : str
        The Cox model without a marker: ``"Surv(time, status) ~ age"``, or ``~ 1``.
    data : DataFrame
        The whole cohort. The measured are those who have any marker. With a study, leave it out.
    markers : list of str, or DataFrame
        Columns of the data; or a frame of the measured members alone, whose index holds the data's
        index labels. If it shares a column of identifiers with the data, or its index is named as
        one, the rows are matched by that instead.
        A member who lacks a marker is left out of that marker's fit alone, and the weights do not
        change. A categorical marker, of up to 20 levels, has a ratio for each level against the
        first, and one test of them all.
    scale : bool
        Whether to give each numeric marker's hazard ratio per standard deviation. That is the
        cohort's, as the weighted sample estimates it and as ``dose_response`` has it. Under
        Prentice's and Barlow's methods it takes Borgan's weights.
    small_sample : bool
        Correct the standard errors, the limits and `p_wald` as `coxph` does. The score test does
        not change. Each marker is then fitted alone, which is slower. A study may set the default.
    verbose : bool
        Whether to show a progress bar.

    Returns
    -------
    CoxScan
        The markers' ratios and p-values. Its ``tidy()`` gives them all, ``table()`` gives the
        strongest for a paper, and ``plot()`` draws them.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> import numpy as np
    >>> import pandas as pd
    >>> data = nested.load_nwtco()
    >>> measured = data.dropna(subset="histol")
    >>> panel = pd.DataFrame({"unfavourable": measured.histol == "UH"})
    >>> panel["noise"] = np.random.default_rng(1).lognormal(size=len(panel))
    >>> found = nested.scan("Surv(edrel, rel) ~ age", "rel*instit", data, markers=panel)
    >>> found.tidy(exponentiate=True).query("q_value < 0.01").marker.tolist()
    ['unfavourable']
    """
    given = dict(locals())
    level, efron, scale = check_level(level), is_efron(ties), check_scale(scale)
    request = Request(
        samplingmod,
        data,
        missvarwarn=missvarwarn,
        id=id,
        cluster=cluster,
        subset=subset,
        small_sample=small_sample,
        lag=lag,
    )
    variables = request.read(coxformula, "coxformula")
    table = _markers(markers, request)
    analysed = _analysed(variables, request, table)
    warn_of_unknown_markers(analysed.sample, variables, table.names)
    null = FittedRegression.of(analysed, Control(), efron=efron)
    errors = null.sample.errors
    uncorrected = replace(errors, small=False) if errors.small else errors
    model = MarkerModel.of(null.model, null.fit, uncorrected.phases.total)
    scanner = Scanner(
        model.fit,
        CoxTerms(model, analysed.weights, replace(errors, leverage=None), null.sample.members),
        analysed.records.member,
        analysed.follow_up.status > 0,
        _shares(analysed) if scale else None,
        errors.small,
    )
    used = (label for pieces in null.encoder.pieces for label, _ in pieces)
    terms = variables.covariates.terms
    return CoxScan(
        _call=Call.of(scan, given, coxformula=coxformula, **request.shown, ties=ties),
        level=level,
        _sample=null.sample,
        _found=run(scanner, table, analysed.records.rows, n_jobs, verbose),
        _scaled=scale,
        _adjusted_for=(*dict.fromkeys(used), *terms.strata, *terms.offsets),
    )


def _markers(markers: object, request: Request) -> MarkerTable:
    """Match the markers to the rows. They never change the sample of a declared study."""
    if (study := request.declared) is None:
        return MarkerTable.of(markers, request.source, request.id)
    table = MarkerTable.of(markers, study.eligible.data, study.declaration.id, further_rows=True)
    return table.take(study.eligible.rows)


def _analysed(variables: Variables, request: Request, table: MarkerTable) -> Analysed:
    """The records of those who have any marker."""
    panel, covariates = table.presence(), variables.covariates
    table.warn_if_renumbered(variables.outcome.status > 0)
    with_panel = replace(variables, covariates=covariates.replace(panel))
    analysed = Analysed.of("scan", with_panel, request, "plain weights")
    if analysed.members.histories is None:
        return analysed
    # A member's rows are joined where no variable changes, and markers on rows of their own may.
    places = replace(panel, values=table.place.astype(float))
    return analysed.with_terms(covariates.replace(places))


def _shares(analysed: Analysed) -> Floats:
    """Each member's weight, divided among their records by time."""
    member, duration = analysed.records.member, analysed.follow_up.duration
    records = np.bincount(member)
    total = sum_by(member, duration, len(records))[member]
    share = np.where(total > 0, ratio(duration, total), 1 / records[member])
    return analysed.weighting.standing.weights[member] * share


@documented
@records_warnings
def clogit_scan(
    formula: str,
    data: object,
    *,
    markers: object,
    scale: bool = False,
    subset: str | None = None,
    id: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: bool = True,
) -> ClogitScan:
    """Add each of many markers in turn to a model of matched sets.

    The estimates, standard errors and limits are `clogit`'s. The p-values are of the score test,
    from a saddlepoint approximation to its exact distribution, and hold far in the tail.

    Parameters
    ----------
    formula : str
        The conditional logistic model without a marker: ``"case ~ bmi + strata(set)"``.
    data : DataFrame
        A row for each member of each set.
    markers : list of str, or DataFrame
        Columns of the data; or a frame whose index holds the data's index labels, or with `id` its
        identifiers. A row that lacks a marker is left out of that marker's fit alone. A categorical
        marker has a ratio for each level against the first, and one test of them all.
    scale : bool
        Whether to give each numeric marker's odds ratio per standard deviation. That is the plain
        standard deviation of the cases and controls together.
    id : str, optional
        The column by which a frame of markers is matched. A person may be in several sets.
    subset : str, optional
        An expression that is true for the rows to analyse.
    small_sample : bool
        Widen the intervals, and raise `p_wald`, for a model with many terms and few sets. With n
        cases and p coefficients, each variance is multiplied by n/(n − p), and the limits are from
        Student's t with n − p degrees of freedom. The estimates and the score test do not change.
        With ten or more cases for each coefficient, the intervals hold without it.
    verbose : bool
        Whether to show a progress bar.

    Returns
    -------
    ClogitScan
        The markers' ratios and p-values. Its ``tidy()`` gives them all, ``table()`` gives the
        strongest for a paper, and ``plot()`` draws them.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> import pandas as pd
    >>> pairs = pd.DataFrame({"pair": sorted([*range(12)] * 2), "case": [1, 0] * 12})
    >>> pairs["a"], pairs["b"] = [1, 0] * 9 + [0, 1] * 3, [1, 0, 0, 1] * 6
    >>> found = nested.clogit_scan("case ~ strata(pair)", pairs, markers=["a", "b"])
    >>> found.tidy(exponentiate=True).estimate.round(2).tolist()
    [3.0, 1.0]
    """
    given = dict(locals())
    level, scale = check_level(level), check_scale(scale)
    require_flag("small_sample", small_sample)
    variables = ClogitVariables.read(formula, data, subset)
    table = MarkerTable.of(markers, variables.source, id)
    measured = table.presence().present()
    table.warn_if_renumbered(variables.case.values == 1)
    study, rows = (
        ClogitData.of(variables, measured),
        np.flatnonzero(variables.complete & measured),
    )
    case, order = variables.case.values[rows] == 1, np.searchsorted(rows, study.rows)
    null = FittedClogit.of(study, variables)
    model = ClogitMarkerModel(study.model, null.fit, case, order)
    scaling = np.ones(len(rows)) if scale else None
    terms = ClogitTerms(model, small_sample)
    scanner = Scanner(model.fit, terms, np.arange(len(rows)), case, scaling, small_sample)
    return ClogitScan(
        _call=Call.of(
            clogit_scan,
            given,
            formula=formula,
            subset=subset,
            id=id,
            small_sample=small_sample or None,
        ),
        level=level,
        _found=run(scanner, table, rows, n_jobs, verbose),
        _scaled=scale,
        _adjusted_for=tuple(study.layout.names),
        _sets=study.counts,
        _membership=null.members,
    )
