"""Who was in a study, and how often its events happened."""

from __future__ import annotations

from collections.abc import Iterable

from nestedcohort.designs import Design, GlmOptions
from nestedcohort.docstrings import documented
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.describe.described import Described
from nestedcohort.methods.describe.rates import GroupRates, Rates, check_per
from nestedcohort.methods.describe.result import Description
from nestedcohort.methods.describe.variables import read
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study


@documented
@analysis
def describe(
    variables: str | Iterable[str],
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    by: str | Iterable[str] | None = None,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    missvarwarn: bool = True,
    level: float = 0.95,
) -> Description:
    """Estimate the cohort's means and proportions from the weighted sample.

    The result's ``table()`` is the table of characteristics with which a paper opens. No follow-up
    time is needed, so it serves any two-phase study. In a declared study, a member who lacks one
    variable still counts for the others.

    Parameters
    ----------
    variables : str or list of str
        The variables to describe, as ``"age + sex + log(zinc)"`` or a list of columns. A number
        gets a mean. Text, categoricals and logicals get a proportion for each of up to 100 levels;
        for numeric codes, write ``factor(stage)``.
    by : str or list of str
        The variables that divide the cohort into groups, one for each combination of their levels.
        By default there is one group, "All".
    id : str
        The column that identifies the member, if a member may have several rows. Each member counts
        once, with the values of their first row. The status and the exit time of a study's outcome
        are the exception: they cover the member's whole follow-up, so that ``by="event"`` sets
        apart those who ever had the event. With a study, give it to `Study` instead.

    Returns
    -------
    Description
        The estimates. Its ``table()`` lays them out for a paper, and ``tidy()`` gives them with
        their standard errors.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
    >>> nested.describe("age + histol", study).table()
                                                All
    Variable                Level
    Members                 Unweighted        1,154
                            Weighted          4,028
    age, weighted mean (SD)             44.1 (32.3)
    histol, n (weighted %)  FH           909 (88.0)
                            UH           245 (12.0)
    """
    given = dict(locals())
    level = check_level(level)
    request = Request(
        samplingmod, data, GlmOptions(), missvarwarn, id, cluster, subset, small_sample
    )
    evaluated, labels, groups = read(variables, by, request.source, subset)
    analysed = Analysed.of(
        "describe", evaluated, request, "plain weights", "absolute risks", "population"
    )
    described = Described.of(analysed, labels, groups, missvarwarn)
    named = {"variables": " + ".join(labels), **request.shown, "by": " + ".join(groups) or None}
    return Description(
        _call=Call.of(describe, given, **named),
        level=level,
        _sample=described.sample,
        _described=described,
    )


@documented
@analysis
def rates(
    formula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    per: float = 1000,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    lag: float = 0,
    small_sample: bool = False,
    missvarwarn: bool = True,
    level: float = 0.95,
) -> Rates:
    """Estimate the cohort's events, person-time and incidence rate in each group.

    A rate is the group's weighted events divided by its weighted person-time. For adjusted rate
    ratios, use `glm` with ``family="poisson"`` and an offset.

    Parameters
    ----------
    formula : str
        The outcome and the groups, as an R formula: ``"Surv(time, status) ~ a + b"``, or
        ``"Surv(entry, exit, status) ~ a + b"`` for delayed entry. Each combination of the variables
        on the right is a group, and ``~ 1`` gives one rate. There may be up to 1,000 groups.
    per : float
        The amount of person-time to which the rates refer, in the units of the outcome's times. If
        those are years, the default gives rates per 1,000 person-years.
    id : str
        The column that identifies the member, if a member may have several start-stop rows. The
        group may change between those rows, as a band of age does, and events may recur. With a
        study, give it to `Study` instead.

    Returns
    -------
    Rates
        The rates. Its ``tidy()`` and ``table()`` show them, and ``contrast()`` compares two groups.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
    >>> nested.rates("Surv(edrel/365.25, rel) ~ histol", study).tidy().estimate.round(1).tolist()
    [15.7, 92.9]
    """
    given = dict(locals())
    level, amount = check_level(level), check_per(per)
    request = Request(
        samplingmod, data, GlmOptions(), missvarwarn, id, cluster, subset, small_sample, lag=lag
    )
    variables = request.read(formula, "formula")
    analysed = Analysed.of(
        "rates", variables, request, "plain weights", "absolute risks", person_time=True
    )
    found = GroupRates.of(analysed, amount)
    call = Call.of(rates, given, formula=formula, **request.shown, per=per)
    return Rates(_call=call, level=level, _sample=found.sample, _rates=found)
