"""An argument that names one column takes it bare, or in backquotes as a formula has it."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort.formula import DataSource

pytestmark = pytest.mark.filterwarnings("ignore::nestedcohort.NestedCohortWarning")

AGE, HISTOL, SITE, ID = "age (months)", "central histology", "local reading", "child no."
DATA = nested.load_nwtco().iloc[:1500].rename(columns={"histol": HISTOL, "instit": SITE})
DATA = DATA.assign(**{AGE: DATA.age, ID: np.arange(len(DATA))})
OUTCOME, DESIGN = "Surv(edrel, rel)", nested.CaseCohort("in.subcohort")


def study(design=DESIGN, measured=HISTOL):
    return nested.Study(DATA, design, measured=measured, outcome=OUTCOME)


def cox(design=DESIGN, **options):
    return nested.coxph(f"{OUTCOME} ~ `{AGE}` + `{HISTOL}`", study(design, **options))


def risks(exposures, confounders, **options):
    return nested.stdsurv(OUTCOME, exposures, confounders, study(), verbose=False, **options)


CALLS = {
    "median": (AGE, lambda x: nested.describe(AGE, study()).table(median=x)),
    "medians": (AGE, lambda x: nested.describe(AGE, study()).table(median=[x])),
    "measured": (HISTOL, lambda x: cox(measured=[x]).tidy()),
    "strata": (SITE, lambda x: cox(nested.CaseCohort("in.subcohort", strata=x)).tidy()),
    "raking": (AGE, lambda x: cox(nested.Calibrated(DESIGN, x)).tidy()),
    "balance": (AGE, lambda x: study().balance(x).table()),
    "exposures": (HISTOL, lambda x: risks(x, "age").survtable),
    "confounders": (AGE, lambda x: risks("stage", x).survtable),
    "at": (AGE, lambda x: risks(AGE, "", at={x: [10, 20]}).survtable),
    "markers": (AGE, lambda x: nested.scan(f"{OUTCOME} ~ stage", study(), markers=[x]).tidy()),
    "match": (SITE, lambda x: nested.draw_controls(OUTCOME, DATA, match=x, seed=1)),
    "id": (ID, lambda x: nested.surv_split(OUTCOME, DATA, [500], id=x)),
    "labels": (HISTOL, lambda x: risks(HISTOL, "").table(labels={x: "Histology"})),
    "zph": (AGE, lambda x: [cox().zph().plot(x).get_ylabel()]),
}


@pytest.mark.parametrize(("name", "call"), CALLS.values(), ids=CALLS)
def test_both_spellings_give_the_same(name, call):
    pd.testing.assert_frame_equal(pd.DataFrame(call(name)), pd.DataFrame(call(f"`{name}`")))


def test_a_formula_stays_one_though_a_column_has_its_text_for_a_name():
    formulas = ["1", "a*b", "log(a)", "a"]
    source = DataSource(pd.DataFrame(0, [0], [*formulas, "b", "IL-6"]))
    assert list(map(source.quoted, formulas)) == formulas
    assert source.quoted("IL-6") == "`IL-6`"
