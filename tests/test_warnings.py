"""Warnings carry a code and a subject, and Python's filters are left as they were found."""

import ast
import io
import pickle
import sys
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort.errors import collecting, records_warnings, warn, warnings_so_far
from nestedcohort.io import xlsx
from nestedcohort.io.failures import unheard

PACKAGE = Path(nested.__file__).parent
FILTERING = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}


@pytest.fixture(scope="module")
def cohort():
    return nested.load_nwtco()


def aliased_fit(cohort):
    return nested.coxph("Surv(edrel, rel) ~ age + I(age/12)", "1", cohort)


def named(found):
    return [(warning.code, warning.subject) for warning in found]


def test_a_caught_warning_has_its_code_and_points_at_the_users_line(cohort):
    with pytest.warns(nested.FitWarning) as caught:
        fit = aliased_fit(cohort)
    assert named(each.message for each in caught) == [("aliased", "I(age/12)")]
    assert named(fit.warnings) == [("aliased", "I(age/12)")]
    assert caught[0].filename == __file__


def test_a_pickled_warning_keeps_its_code_and_subject():
    copy = pickle.loads(pickle.dumps(nested.FitWarning("Look.", code="aliased", subject="age")))
    assert (repr(copy), copy.args) == ("FitWarning('Look.')", ("Look.",))
    assert named([copy]) == [("aliased", "age")]


def test_a_subject_names_all_that_the_message_cuts_short(cohort):
    terms = [f"I(age/{k})" for k in range(2, 17)]
    with collecting() as found:
        nested.coxph("Surv(edrel, rel) ~ age + " + " + ".join(terms), "1", cohort)
    assert "and 3 more" in str(found[0])
    assert named(found) == [("aliased", ", ".join(terms))]


def test_a_readers_warning_names_its_columns(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("id,zinc,iron\n1,<0.5,3\n2,1.5,<2\n3,2.5,4\n")
    with collecting() as found:
        nested.read_data(path)
    assert named(found) == [("beyond-a-limit", "zinc, iron")]


def test_a_remembered_warning_is_given_again_with_its_code(cohort):
    sex = np.where(cohort.index % 2, "male", "Male")
    study = nested.Study(cohort.assign(sex=sex), "rel*instit", measured="histol")
    with collecting() as found:
        for _ in range(2):
            nested.coxph("Surv(edrel, rel) ~ histol + sex", study)
    assert named(found) == [("doubtful-levels", "sex")] * 2


def test_a_curves_later_warning_has_its_code():
    times = pd.DataFrame({"a": [0, 0, 3, 3, 3], "b": [2, 2, 4, 5, 6], "d": [1, 1, 1, 1, 0]})
    with collecting():
        fit = nested.km("Surv(a, b, d) ~ 1", "1", times, timeofinterest=1, verbose=False)
    with collecting() as found:
        fit.tidy(times=[4])
    assert "risk-set-fails-whole" not in dict(named(fit.warnings))
    assert "risk-set-fails-whole" in dict(named(found))


def test_collected_warnings_reach_their_own_result_and_not_the_outer_call(cohort):
    @records_warnings
    def outer():
        with collecting() as found:
            warn(nested.FitWarning, "Inside.", code="tied-times")
            fit = aliased_fit(cohort)
            with collecting():
                aliased_fit(cohort)
        with pytest.warns(nested.FitWarning, match="After"):
            warn(nested.FitWarning, "After.", code="early-start")
        return map(named, (found, fit.warnings, warnings_so_far()))

    found, own, record = outer()
    assert found == [("tied-times", ""), *own]
    assert own == [("aliased", "I(age/12)")]
    assert record == [("early-start", "")]


def test_collecting_in_one_thread_does_not_silence_another(cohort):
    inside, done = threading.Event(), threading.Event()

    def collect():
        with collecting() as found:
            inside.set()
            done.wait(60)
        return found

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(collect)
        inside.wait(60)
        try:
            with pytest.warns(nested.FitWarning):
                aliased_fit(cohort)
        finally:
            done.set()
    assert other.result() == []


def test_a_later_warning_is_shown_after_files_and_sampling_models_in_threads(cohort, tmp_path):
    paths = [tmp_path / "cohort.csv", tmp_path / "cohort.dta"]
    cohort.head(50).to_csv(paths[0], index=False)
    # pandas changes the filters for a moment in each column of text.
    pd.DataFrame({f"x{j}": ["a", "b"] for j in range(150)}).to_stata(paths[1], write_index=False)
    studies = [nested.Study(cohort, "rel*instit", measured="histol") for _ in range(9)]

    def work(study):
        return [*map(nested.read_data, paths), study.samplingmod]

    work(studies.pop())  # Some libraries add filters when they are imported.
    interval = sys.getswitchinterval()
    with warnings.catch_warnings(record=True, action="always") as shown:
        before = list(warnings.filters)
        sys.setswitchinterval(1e-6)
        try:
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(work, studies))
        finally:
            sys.setswitchinterval(interval)
        assert warnings.filters == before
        aliased_fit(cohort)
    assert [each.category for each in shown] == [nested.FitWarning]


def test_no_code_changes_pythons_filters():
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if (isinstance(node, ast.alias) and node.name in FILTERING)
        or (isinstance(node, ast.Attribute) and node.attr in FILTERING)
    ]
    assert found == []


def test_pandas_does_not_warn_of_a_stray_cell_far_down(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("a,b,c,d\n" + "1,2,3,4\n" * 300_000 + "1,2,QNS,4\n" + "1,2,3,4\n" * 50)
    with pytest.warns(nested.DataWarning) as caught:
        nested.read_data(path)
    assert [each.category for each in caught] == [nested.DataWarning]
    with pytest.warns(pd.errors.DtypeWarning):
        pd.read_csv(path)


def test_a_parser_is_unheard_only_in_the_readers_thread():
    def parse():
        warnings.warn("Mixed types.", stacklevel=1)

    with unheard(__name__), ThreadPoolExecutor(1) as pool:
        parse()
        with pytest.raises(UserWarning, match="Mixed types"):
            pool.submit(parse).result()


def test_zipfile_does_not_warn_of_a_workbooks_repeated_part():
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        archive.writestr("styles.xml", "first")
        with pytest.warns(UserWarning, match="Duplicate name"):
            archive.writestr("styles.xml", "last")
        assert zipfile.ZipFile(xlsx.replaced(archive, {})).read("styles.xml") == b"last"


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(
    ("design", "term"), [("rel*instit", "histol"), ("rel + age", "histol"), ("1", "age")]
)
def test_the_sampling_model_is_statsmodels_own_fit_without_its_warnings(cohort, design, term, link):
    with collecting():
        fit = nested.coxph(
            f"Surv(edrel, rel) ~ {term}", nested.SamplingModel(design, link=link), cohort
        )
    ours = fit.samplingmod
    with warnings.catch_warnings(action="ignore"):
        theirs = ours.model.fit(maxiter=25, atol=1e-8, rtol=1e-10)
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)
    assert ours.converged == theirs.converged
    assert ours.fit_history["iteration"] == theirs.fit_history["iteration"]
