"""Many markers, each added in turn to a Cox regression on a sample of a cohort."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import call_text, check_level, is_efron
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.analysis.scan.panel import MarkerTable
from nestedcohort.analysis.scan.running import Scanner, check_scale, run
from nestedcohort.analysis.scan.terms import CoxTerms
from nestedcohort.core.numerics.arrays import Floats, ratio, sum_by
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.scan.markers import MarkerModel
from nestedcohort.designs import Design
from nestedcohort.results.parameters import documented
from nestedcohort.results.scan import CoxScan
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request
from nestedcohort.study.variables import Variables


@documented
@advises_r_users
def scan(
    coxformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    markers: object,
    scale: bool = False,
    ties: str = "breslow",
    subset: str | None = None,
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
        Whether to give each numeric marker's hazard ratio per standard deviation, which is weighted
        by the result's ``weights``. Under Prentice's weights it is therefore the plain standard
        deviation of the whole sample, cases included.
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
    level, efron, scale = check_level(level), is_efron(ties), check_scale(scale)
    request = Request(
        samplingmod,
        data,
        missvarwarn=missvarwarn,
        id=id,
        cluster=cluster,
        subset=subset,
        small_sample=small_sample,
    )
    variables = request.read(coxformula, "coxformula")
    table = _markers(markers, request)
    analysed = _analysed(variables, request, table)
    null = FittedRegression.of(analysed, Control(), efron=efron)
    errors = null.sample.errors
    uncorrected = replace(errors, small=False) if errors.small else errors
    model = MarkerModel.of(null.model, null.fit, uncorrected.phases.total)
    scanner = Scanner(
        model.fit,
        CoxTerms(model, analysed.weights, replace(errors, leverage=None)),
        analysed.records.member,
        analysed.follow_up.status > 0,
        _shares(analysed) if scale else None,
        errors.small,
    )
    used = (label for pieces in null.encoder.pieces for label, _ in pieces)
    terms = variables.covariates.terms
    return CoxScan(
        call=call_text("scan", coxformula=coxformula, **request.shown, ties=ties),
        level=level,
        _sample=null.sample,
        _table=run(scanner, table, analysed.records.rows, level, n_jobs, verbose),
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
    return analysed.summary.weights[member] * share
