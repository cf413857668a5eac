"""`help()` says what each argument means, what a call returns, and what a result holds."""

import dataclasses
import inspect
import re
from functools import cached_property

import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort.docstrings import documented
from nestedcohort.inference import hypotheses
from nestedcohort.inference.estimates import Estimates
from nestedcohort.methods.planning.allocation import Allocation
from nestedcohort.methods.planning.result import StudyPlan
from nestedcohort.methods.result import Result


def ours(thing):
    return getattr(thing, "__module__", "").startswith("nestedcohort.")


def family(base):
    return [base, *(each for child in base.__subclasses__() for each in family(child))]


def public_members(kind):
    """Those that the package defines, and not those of pandas."""
    names = {name for base in kind.__mro__ if ours(base) for name in vars(base)}
    return {name: inspect.getattr_static(kind, name) for name in names if name[0] != "_"}


EXPORTED = [getattr(nested, name) for name in nested.__all__]
FUNCTIONS = [each for each in EXPORTED if inspect.isfunction(each)]
CONSTRUCTORS = [
    each for each in EXPORTED if inspect.isclass(each) and not issubclass(each, Exception)
]
RESULTS = [
    kind
    for base in (Result, Estimates, hypotheses.Test, StudyPlan, Allocation, nested.Study)
    for kind in dict.fromkeys(family(base))
    if not inspect.isabstract(kind)
]
TABLES = [kind for kind in family(pd.DataFrame) if ours(kind)]
METHODS = {
    member
    for kind in RESULTS + TABLES
    for member in public_members(kind).values()
    if inspect.isfunction(member)
}
METHODS = sorted(METHODS, key=lambda method: method.__qualname__)


def each_of(things):
    return pytest.mark.parametrize("thing", things, ids=[each.__qualname__ for each in things])


def described(thing, section):
    """The text of each name in a section of a NumPy-style docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    body = dict(zip(parts[1::2], parts[2::2], strict=True)).get(section, "")
    return {
        name.strip(" *"): " ".join(text.split())
        for heading, text in re.findall(r"^(\S.*)((?:\n+ .*)+)", body, re.M)
        for name in heading.split(" :")[0].split(",")
    }


def arguments(thing):
    """The names that a call takes, with those of `**options: Unpack[...]` in its place."""
    names = []
    for name, parameter in inspect.signature(thing).parameters.items():
        if options := re.fullmatch(r"Unpack\[(\w+)\]", str(parameter.annotation)):
            names += inspect.unwrap(thing).__globals__[options[1]].__annotations__
        elif name != "self":
            names.append(name)
    return names


@each_of(FUNCTIONS + CONSTRUCTORS + METHODS)
def test_every_argument_is_described_in_place(thing):
    texts = described(thing, "Parameters") | described(thing, "Other Parameters")
    assert [name for name in arguments(thing) if name not in texts] == []
    assert [
        name for name, text in texts.items() if re.match(r"As (in|for) (the \w+ of )?`", text)
    ] == []


@each_of(FUNCTIONS + METHODS)
def test_what_is_returned_is_described(thing):
    nothing = str(inspect.signature(thing).return_annotation) in ("None", "NoReturn")
    assert nothing or described(thing, "Returns")


@each_of(FUNCTIONS + CONSTRUCTORS)
def test_every_function_has_an_example(thing):
    assert ">>>" in thing.__doc__


@each_of(RESULTS)
def test_every_attribute_is_listed(thing):
    members = public_members(thing)
    names = [name for name in members if isinstance(members[name], property | cached_property)]
    names += [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
    assert sorted(set(names) - described(thing, "Attributes").keys()) == []


def test_a_function_keeps_its_own_words_and_gains_the_shared_ones():
    @documented
    def analysis(formula, level=0.9, subset=None):
        """Do something.

        Parameters
        ----------
        subset : str
            Its own words.

            And a second paragraph.
        formula : str
            The model.

        Returns
        -------
        int
            A number.
        """

    assert list(described(analysis, "Parameters").items()) == [
        ("formula", "The model."),
        ("level", "The confidence level of the intervals."),
        ("subset", "Its own words. And a second paragraph."),
    ]
    assert "level : float, default 0.9\n" in analysis.__doc__
    assert "subset : str, optional\n" in analysis.__doc__
    assert described(analysis, "Returns") == {"int": "A number."}
