"""Linear, logistic and Poisson regression on a sample of a cohort."""

from __future__ import annotations

from nestedcohort.designs import Design, GlmOptions
from nestedcohort.docstrings import documented
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.methods.glm.fitted import FittedGlm
from nestedcohort.methods.glm.response import read
from nestedcohort.methods.glm.result import GlmRegression
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study


@documented
@analysis
def glm(
    formula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    family: str = "gaussian",
    link: str | None = None,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    missvarwarn: bool = True,
    level: float = 0.95,
) -> GlmRegression:
    """Fit a linear, logistic or other generalized linear model to a weighted sample.

    This is R's ``svyglm``. It needs no follow-up time, so it serves any two-phase study. The
    standard errors come from the design and do not assume the family's variance, so Poisson
    regression of a 0/1 response gives valid risk ratios.

    Parameters
    ----------
    formula : str
        The model, as an R formula: ``"response ~ terms"``. The terms may include ``offset()`` and
        ``cluster()``, but not ``strata()``.
    family : {"gaussian", "binomial", "poisson", "gamma"}
        The kind of response. A Gaussian response is any number. A binomial one lies from 0 to 1, is
        logical, or has two levels, of which the second is the event. A Poisson one is not negative,
        and a gamma one is above 0. R's "quasibinomial" and "quasipoisson" are accepted, and give
        the same fits as "binomial" and "poisson".
    link : str
        The link function, which decides what the result's ``table()`` shows. Each family's default
        comes first:

        - Gaussian: "identity" (differences), "log" (ratios of means) or "inverse".
        - Binomial: "logit" (odds ratios), "log" (risk ratios), "identity" (risk differences),
          "cloglog" (hazard ratios), "probit" or "cauchit".
        - Poisson: "log" (rate ratios), "identity" (rate differences) or "sqrt".
        - Gamma: "inverse", "log" (ratios of means) or "identity" (differences).

        Where nothing is named in brackets, the table shows the coefficients themselves.
    id : str
        The column that identifies the member, if a member may have several rows. Every row is
        analysed, and the standard errors allow for their being one member's. With a study, give it
        to `Study` instead.

    Returns
    -------
    GlmRegression
        The fitted model. Its ``tidy()`` and ``table()`` give the effects, ``anova()`` tests them,
        and ``predict()`` gives the mean response.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
    >>> nested.glm("rel ~ histol + I(age/12)", study, family="binomial").table()
                   Members Events  Odds ratio (95% CI)       p
    Variable Level
    histol   FH        909    377     1.00 (reference)
             UH        245    194  5.72 (4.18 to 7.82)  <0.001
    age/12           1,154    571  1.10 (1.05 to 1.15)  <0.001
    """
    given = dict(locals())
    level, chosen = check_level(level), GlmFamily.of(family, link)
    request = Request(
        samplingmod, data, GlmOptions(), missvarwarn, id, cluster, subset, small_sample
    )
    variables, response = read(formula, request.source, subset)
    analysed = Analysed.of("glm", variables, request, "plain weights", "absolute risks")
    fitted = FittedGlm.of(analysed, response, chosen)
    call = Call.of(glm, given, formula=formula, **request.shown, family=family, link=link)
    origin = Origin.of(call, analysed, fitted.layout.event)
    return GlmRegression(
        _call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )
