"""The accuracy of predicted risks, judged on a sample of a cohort."""

from __future__ import annotations

from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.result import announce
from nestedcohort.methods.validate import checks
from nestedcohort.methods.validate.result import Validation
from nestedcohort.methods.validate.scored import ScoredSample
from nestedcohort.study.arguments import Settings, check_level, glm_options
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study


@documented
@analysis
def validate(
    formula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    time: float,
    cause: object = None,
    censored: object = None,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    missvarwarn: bool = True,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    verbose: bool = True,
) -> Validation:
    """Judge predicted risks by their concordance, AUC, Brier score and observed/expected ratio.

    The scores are taken as fixed. A score that was fitted on the same members looks better than it
    is, so fit it on one `subset` and judge it on another. All members must start follow-up at the
    same time, and censoring must not depend on the score.

    Parameters
    ----------
    formula : str
        The outcome and the scores, as an R formula: ``"Surv(time, status) ~ old + new"``. Each term
        is a score: the predicted risk by `time`. A score with values outside 0 to 1, such as a
        marker, gets only the concordance and the AUC.
    time : float
        The time by which the scores predict the event.
    cause : str or number
        The value of the status that the scores predict, if there are competing causes.
    id : str
        The column that identifies the member, if a member may have several start-stop rows. Those
        rows must follow on from each other, and have the same score. With a study, give it to
        `Study` instead.
    verbose : bool
        Whether to print the measures.

    Returns
    -------
    Validation
        The measures of each score. Its ``tidy()`` and ``table()`` show them, ``contrast()``
        compares two scores, and ``calibration()`` sets the observed risks beside the predicted.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> formula = "Surv(edrel, rel) ~ histol + stage + age"
    >>> fit = nested.coxph(formula, "rel*instit*study", data, subset="study == 3")
    >>> data["risk"] = fit.predict_risk(data, 1096).estimate
    >>> judged = nested.validate(
    ...     "Surv(edrel, rel) ~ risk", "rel*instit*study", data, time=1096, subset="study == 4",
    ...     verbose=False,
    ... )
    >>> judged.tidy()[["measure", "estimate", "std_error"]].round(3)
                 measure  estimate  std_error
    0        concordance     0.683      0.020
    1                auc     0.700      0.023
    2              brier     0.116      0.007
    3  observed_expected     0.885      0.055
    """
    given = dict(locals())
    level, time = check_level(level), checks.one_horizon(time)
    glm = glm_options(glmlink, glmcontrol)
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample)
    competing = cause is not None or censored is not None
    variables = request.read(formula, "formula", competing=competing, censored=censored)
    checks.require_scores(variables.covariates)
    code = checks.one_cause(variables.outcome, cause)

    analysed = Analysed.of(
        "validate",
        variables,
        request,
        "plain weights",
        "absolute risks",
        "population",
        causes=[code],
    )
    analysed.require_final_events("validate")
    checks.require_one_start(analysed)
    scores = checks.scores_of(analysed)
    risks = tuple(name for name, own in scores.items() if own.min() >= 0 and own.max() <= 1)
    scored = ScoredSample(
        analysed.follow_up, analysed.weights, scores, risks, code, time, analysed.resampler
    )
    checks.require_both_fates(scored, variables.outcome.label)
    checks.warn_of_reversed_scores(scored, analysed.summary.covariance)
    analysed.warn_about_risks()

    call = Call.of(validate, given, formula=formula, **request.shown, time=time, cause=cause)
    fit = Validation(_call=call, level=level, _sample=analysed.summary, _scored=scored)
    if verbose:
        announce(fit)
    return fit
