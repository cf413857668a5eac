"""Who was in a study, and how often its events happened."""

from __future__ import annotations

from collections.abc import Iterable

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.describe.described import Described
from nestedcohort.analysis.describe.rates import GroupRates, check_per
from nestedcohort.analysis.describe.variables import read
from nestedcohort.designs import Design, GlmOptions
from nestedcohort.results.describe import Description
from nestedcohort.results.parameters import documented
from nestedcohort.results.rates import Rates
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request


@documented
@advises_r_users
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

    The result's `table()` is a paper's first. In a declared study, a member who lacks a variable
    is left out of that variable's rows alone.

    Parameters
    ----------
    variables : str or list of str
        ``"age + sex + log(zinc)"``, or a list of columns. Text, categories and logicals have a
        proportion for each level; for numeric codes, write ``factor(stage)``.
    by : str or list of str, optional
        The variables whose crossed levels make the groups.
    id : str, optional
        The column whose value the rows of one member share. A member counts once, by the first
        row; but the status and the exit of a study's outcome are the member's own, so that
        ``by="event"`` sets its cases apart. A study has its own.

    Returns
    -------
    Description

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
    level = check_level(level)
    request = Request(
        samplingmod, data, GlmOptions(), missvarwarn, id, cluster, subset, small_sample
    )
    evaluated, labels, groups = read(variables, by, request.source)
    analysed = Analysed.of(
        "describe", evaluated, request, "plain weights", "absolute risks", "population"
    )
    described = Described.of(analysed, labels, groups, missvarwarn)
    named = {"variables": " + ".join(labels), **request.shown, "by": " + ".join(groups) or None}
    return Description(
        call=call_text("describe", **named),
        level=level,
        _sample=described.sample,
        _described=described,
    )


@documented
@advises_r_users
def rates(
    formula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    per: float = 1000,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    missvarwarn: bool = True,
    level: float = 0.95,
) -> Rates:
    """Estimate the cohort's events, person-time and incidence rate in each group.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ a + b"``, or ``Surv(entry, exit, status)`` for delayed entry.
        The right-hand variables are crossed into groups; ``1`` gives one rate.
    per : float
        The person-time to which the rates refer, in the units of the outcome's times.
    id : str, optional
        The column whose value the start-stop rows of one member share. The group may change
        between those rows, as a band of age does, and events may recur. A study has its own.

    Returns
    -------
    Rates

    Examples
    --------
    >>> import nestedcohort as nested
    >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
    >>> nested.rates("Surv(edrel/365.25, rel) ~ histol", study).tidy().estimate.round(1).tolist()
    [15.7, 92.9]
    """
    level, amount = check_level(level), check_per(per)
    request = Request(
        samplingmod, data, GlmOptions(), missvarwarn, id, cluster, subset, small_sample
    )
    variables = request.read(formula, "formula")
    analysed = Analysed.of("rates", variables, request, "plain weights", "absolute risks")
    found = GroupRates.of(analysed, amount)
    call = call_text("rates", formula=formula, **request.shown, per=per)
    return Rates(call=call, level=level, _sample=found.sample, _rates=found)
