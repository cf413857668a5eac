"""Linear, logistic and Poisson regression on a sample of a cohort."""

from __future__ import annotations

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.glm.families import GlmFamily
from nestedcohort.analysis.glm.fitting import FittedGlm
from nestedcohort.analysis.glm.response import read
from nestedcohort.analysis.refits.origin import Origin
from nestedcohort.designs import Design, GlmOptions
from nestedcohort.results.glm import GlmRegression
from nestedcohort.results.parameters import documented
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request


@documented
@advises_r_users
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
    """Fit a generalized linear model to the weighted sample, as R's `svyglm` does.

    It needs no follow-up time. The standard errors are the design's, and do not rest on the
    family's variance, so that Poisson regression of a binary response gives risk ratios.

    Parameters
    ----------
    formula : str
        ``"response ~ terms"``. The terms may include ``offset()`` and ``cluster()``. A binomial
        response lies from 0 to 1, is logical, or has two levels, of which the second is the event.
    family : {"gaussian", "binomial", "poisson", "gamma"}
        R's "quasibinomial" and "quasipoisson" are the same as the families that they are named for.
    link : str, optional
        By default the family's first. Gaussian: "identity", "log", "inverse". Binomial: "logit",
        "probit", "cloglog", "cauchit", "log", "identity". Poisson: "log", "identity", "sqrt".
        Gamma: "inverse", "identity", "log".
    id : str, optional
        The column whose value the rows of one member share. Every row is analysed, and the
        standard errors allow for that. A study has its own.

    Returns
    -------
    GlmRegression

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
    variables, response = read(formula, request.source)
    analysed = Analysed.of("glm", variables, request, "plain weights", "absolute risks")
    fitted = FittedGlm.of(analysed, response, chosen)
    call = call_text("glm", formula=formula, **request.shown, family=family, link=link)
    origin = Origin.of(glm, given, analysed, fitted.layout.event)
    return GlmRegression(
        call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )
