"""The tables of curves, validations and scans; every table's footnote and files; and figures."""

import pickle
import sys
from html import escape
from types import SimpleNamespace

import docx
import numpy as np
import openpyxl
import pytest

import nestedcohort as nested

SURV = "Surv(edrel, rel)"
AWKWARD = "=1+1 <b>&50%_{x} \\input ≥ β"


@pytest.fixture(scope="module")
def study():
    data = nested.load_nwtco()
    data["poor"] = (data.histol == "UH").astype(float).where(data.histol.notna())
    data["assay"] = data.age + 0 * data.poor
    return nested.Study(data, "rel*instit", measured="histol")


@pytest.fixture(scope="module")
def both(study):
    terms = {"Crude": "histol", "Full": "histol + stage + strata(study)"}
    fits = {name: nested.coxph(f"{SURV} ~ {own}", study) for name, own in terms.items()}
    return nested.table(fits, {"histol": AWKWARD, "stage": "<i>\x07stage"}, terms="histol")


def texts(table, factor=100, digits=1):
    rows = factor * table[["estimate", "conf_low", "conf_high"]].to_numpy()
    return [f"{a:.{digits}f} ({b:.{digits}f} to {c:.{digits}f})" for a, b, c in rows]


def test_a_curves_table_is_its_tidy_and_its_contrast(study):
    fit = nested.km(f"{SURV} ~ histol", study, exposureofinterest="UH", verbose=False)
    table = fit.table([1826, 365])
    assert list(table["", "Events"]) == ["377", "194"]
    for time in (365, 1826):
        estimates, differences = table[f"At {time}"].T.to_numpy().tolist()
        assert estimates == texts(fit.tidy(time))
        assert differences == [*texts(fit.contrast("FH", "UH", time)), "Reference"]
    risks, tidy = fit.table(365, of="risk"), fit.tidy(365)
    low, high = 1 - tidy.conf_high, 1 - tidy.conf_low
    risk = tidy.assign(estimate=1 - tidy.estimate, conf_low=low, conf_high=high)
    assert list(risks.iloc[:, 2]) == texts(risk)
    assert risks.iloc[0, 3] == texts(fit.contrast("FH", "UH", 365, of="risk"))[0]
    assert list(fit.table(0).iloc[:, 2]) == ["100.0", "100.0"]
    with pytest.warns(nested.NestedCohortWarning):
        assert "FH and UH ends before 9000" in fit.table(9000).footnote


def test_competing_risks_are_tabled_cause_by_cause():
    fit = nested.cuminc("Surv(time, cause) ~ sex", "1", nested.load_mgus2(), verbose=False)
    table = fit.table(120, labels={"cause 2": "death"}).loc["sex, death"]
    assert list(table.iloc[:, 2]) == texts(fit.tidy(120).query("cause == 2"))
    assert table.iloc[1, 3] == texts(fit.contrast("M", "F", 120, cause=2))[0]


def test_standardized_risks_are_tabled_and_marked_on_their_curves(study):
    fit = nested.stdsurv(SURV, "stage", "age", study, verbose=False)
    table, time = fit.table(), fit.timeofinterest
    assert list(table.iloc[:, 2]) == texts(fit.tidy(time))
    assert list(table.iloc[3:, 3]) == [*texts(fit.contrast("IV", "I", time)), ""]
    assert "Cox model of stage and age" in table.footnote
    marks = [line.get_xydata()[0] for line in fit.plot().lines if line.get_marker() == "o"]
    np.testing.assert_allclose(marks, fit.tidy(time)[["time", "estimate"]])


def test_validations_and_scans_are_tabled(study):
    fit = nested.validate(f"{SURV} ~ I(0.1 + 0.3*poor)", study, time=1826, verbose=False)
    assert list(fit.table().iloc[0]) == texts(fit.tidy(), 1, 3)
    found = nested.scan(f"{SURV} ~ study", study, markers=["assay", "poor"], verbose=False)
    table = found.table(1, labels={"poor": "Histology"})
    assert list(table.index) == [("Histology", "")]
    assert table.iloc[0, 2] == texts(found.tidy(exponentiate=True), 1, 2)[1]
    assert "Adjusted for study." in table.footnote
    with pytest.raises(nested.NestedCohortError, match="top=0"):
        found.table(0)


def test_the_footnote_names_the_design_and_each_adjustment(study, both):
    assert both.footnote.startswith("Design: two-phase with a sampling model.")
    assert "Crude: not adjusted. Full: adjusted for <i>" in both.footnote
    assert both.footnote.endswith("stage; stratified by study.")
    assert pickle.loads(pickle.dumps(both.iloc[:, 1:])).footnote == both.footnote
    fit = nested.coxph(f"{SURV} ~ poor + age", study)
    assert "Adjusted for the other variables shown." in fit.table().footnote
    assert "2 imputed data sets" in nested.pool([fit, fit]).table().footnote
    assert "Design:" in nested.rates(f"{SURV} ~ histol", study).table().footnote


def test_headings_can_be_renamed(study, both):
    renamed = both.rename_headings({"Members": "N", "Full": "Model 2", "Level": "Group"})
    assert (renamed.columns[0], renamed.columns[-1]) == (("", "N"), ("Model 2", "p"))
    assert (renamed.index.names[1], both.index.names[1]) == ("Group", "Level")
    assert renamed.footnote == both.footnote
    assert (
        nested.describe("age", study).table().rename_headings({"Members": "N"}).index[0][0] == "N"
    )
    with pytest.raises(nested.NestedCohortError, match="Did you mean 'Members'"):
        both.rename_headings({"Member": "N"})


def test_word_and_excel_hold_every_cell_as_text(both, tmp_path):
    expected = [["FH", *both.iloc[0]], ["UH", *both.iloc[1]]]
    footnote = both.footnote.replace("\x07", " ")
    both.save(tmp_path / "a.docx", title="=Title")
    document = docx.Document(tmp_path / "a.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert rows[0] == [""] * 3 + ["Crude"] * 2 + ["Full"] * 2
    assert rows[2:] == [[AWKWARD] * 7, *expected]
    assert [each.text for each in document.paragraphs] == ["=Title", footnote]

    both.save(tmp_path / "a.xlsx", title="=Title")
    page = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    rows = [[value or "" for value in row] for row in page.values]
    assert (rows[0][0], rows[3][0], rows[4:6], rows[6][0]) == (
        "=Title",
        AWKWARD,
        expected,
        footnote,
    )
    assert {cell.data_type for row in page for cell in row if cell.value} == {"s"}
    assert (page["G2"].border.top.style, page["G6"].border.bottom.style) == ("medium", "medium")


def test_latex_and_html_escape_the_users_text(both, tmp_path):
    both.save(tmp_path / "a.tex", title="5%")
    latex = (tmp_path / "a.tex").read_text("ascii")
    assert r"=1+1 $<$b$>$\&50\%\_\{x\} \textbackslash{}input $\geq$ $\beta$}" in latex
    assert all(part in latex for part in (r"\caption{5\%}", r"\cmidrule(lr){6-7}", "Design: two"))
    both.save(tmp_path / "a.html", title="<b>")
    html = (tmp_path / "a.html").read_text("utf-8")
    assert escape(AWKWARD) in html
    assert "Design: two" in html
    assert not any(tag in html + both._repr_html_() for tag in ("<b>", "<i>"))


@pytest.mark.parametrize(("name", "message"), [("a.pdf", "ends in .docx"), ("no/a.tex", "folder")])
def test_a_file_that_cannot_be_written_is_explained(both, tmp_path, name, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        both.save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_missing_library_names_the_extra(both, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(nested.NestedCohortError, match=r"python-docx.*report"):
        both.save(tmp_path / "a.docx")


def test_a_forest_counts_those_whose_indicator_is_1(study):
    fit = nested.coxph(f"{SURV} ~ poor + age", study)
    for result in (fit, nested.pool([fit, fit])):
        written = {text.get_text() for text in result.plot().texts}
        assert {"245 of 1,154", "194 of 571", "1,154", "571"} <= written


@pytest.mark.parametrize(
    ("term", "noted"),
    [
        ("cut(assay, quantile(assay), include.lowest=TRUE)", True),
        ("I(assay > median(assay))", True),
        ("cut(age, quantile(age), include.lowest=TRUE)", False),
        ("cut(assay, c(-1, 24, Inf))", False),
    ],
)
def test_a_cut_at_the_samples_quantiles_is_noted(study, capsys, term, noted):
    assert ("qcut" in repr(nested.coxph(f"{SURV} ~ {term}", study))) == noted
    nested.km(f"{SURV} ~ {term}", study)
    assert capsys.readouterr().out.count("qcut") == noted


def test_a_notebooks_cell_shows_a_table_once(study, monkeypatch, capsys):
    shell = SimpleNamespace(execution_count=1)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    for fit in (nested.km(f"{SURV} ~ histol", study), nested.stdsurv(SURV, "histol", "age", study)):
        shell.execution_count = 1
        assert "Risk Differences" not in fit._repr_html_()
        shell.execution_count = 2
        assert "Risk Differences" in fit._repr_html_()
    assert capsys.readouterr().out.count("Risk Differences") == 2


def test_labels_rename_the_headings_of_tables_and_forests_alike(study):
    fit = nested.coxph(f"{SURV} ~ poor + age", study)
    labels = {"Members": "Children", "Hazard ratio (95% CI)": "HR", "p": "P", "Model": "Fit"}
    assert list(fit.table(labels)) == ["Children", "Events", "HR", "P"]
    subgroups = fit.subgroups("study", "poor").plot(labels=labels)
    for ax in fit.plot(labels=labels), nested.forest({"A": fit}, labels), subgroups:
        written = {text.get_text() for text in ax.texts}
        assert {"Children", "HR"} <= written
        assert written.isdisjoint(labels)
        assert ax.get_xlabel().startswith("HR")


def test_the_label_of_a_variable_named_p_is_no_heading():
    data = nested.load_nwtco().assign(p=lambda data: data.age)
    study = nested.Study(data, "rel*instit", measured="histol", labels={"p": "Phosphate"})
    assert nested.coxph(f"{SURV} ~ histol", study).table().columns[-1] == "p"
    assert nested.coxph(f"{SURV} ~ p", study).table({"p": "Phosphorus"}).columns[-1] == "p"


def test_long_labels_stay_inside_their_figures_and_apart(study):
    labels = {name: f"A very long account of {name} " * 4 for name in ("age", "poor", "assay")}
    data = nested.load_nwtco().assign(assay=lambda d: d.age.where(d.histol.notna()))
    study = nested.Study(data, "rel*instit", measured="histol", labels=labels)
    fit = nested.coxph(f"{SURV} ~ age + log1p(assay)", study)
    for ax in fit.plot(), fit.balance().plot():
        ax.figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
        assert ax.figure.get_figwidth() < 11
        assert all(box.x0 >= 0 and box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_flow_the_balance_and_the_sampling_table_are_saved(study, tmp_path):
    fit = nested.coxph(f"{SURV} ~ poor", study, subset="study == 4")
    shares = study.balance("stage").iloc[0]
    wanted = [
        (fit.flow(), ["Drawn", "1,154", "2,874", "not drawn"]),
        (study.sampling, ["FH", "537 / 3,207", "415 / 415", "952 / 3,622"]),
        (study.balance("stage"), ["I", f"{shares.cohort:.3f}", f"{shares.weighted:.3f}"]),
    ]
    for table, row in wanted:
        pickle.loads(pickle.dumps(table)).save(tmp_path / "a.docx")
        document = docx.Document(tmp_path / "a.docx")
        rows = [[cell.text for cell in own.cells][: len(row)] for own in document.tables[0].rows]
        assert row in rows
        assert document.paragraphs[-1].text.startswith("Design: two-phase")
    assert fit.flow().members.max() == 4028


def test_a_long_latex_table_continues_under_one_number(tmp_path):
    data = nested.load_nwtco().assign(band=lambda data: (data.age % 60).map("b{:02}".format))
    nested.describe("band", "1", data).table().save(tmp_path / "a.tex", title="Bands")
    latex = (tmp_path / "a.tex").read_text()
    assert (latex.count(r"\begin{table}"), latex.count(r"\quad b")) == (2, 60)
    assert r"\addtocounter{table}{-1}\caption{Bands (continued)}" in latex


def test_several_models_say_once_that_their_variables_adjust_each_other(study):
    terms = {"a": "poor", "b": "poor + age", "c": "poor + age + stage + strata(study)"}
    fits = {name: nested.coxph(f"{SURV} ~ {own}", study) for name, own in terms.items()}
    mutual = "Within each model, the variables shown are adjusted for each other."
    assert nested.table(fits).footnote.endswith(
        f"{mutual} a: not adjusted. c: also stratified by study."
    )
    assert nested.table(fits, terms=["poor", "age"]).footnote.endswith(
        "c: also adjusted for stage; stratified by study."
    )
    assert mutual not in nested.table(fits, terms="poor").footnote


def test_a_pooled_table_has_the_studys_labels():
    labels = {"histol": "Histology"}
    study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol", labels=labels)
    fit = nested.coxph(f"{SURV} ~ histol", study)
    assert nested.pool([fit, fit]).table().index[0] == ("Histology", "FH")


@pytest.mark.parametrize("standardize", ["available", "cohort", nested.load_nwtco().head(9)])
def test_a_standardized_table_follows_cuminc_and_names_no_argument(study, standardize):
    options = {"timeofinterest": 1826, "standardize": standardize, "verbose": False}
    survival = nested.stdsurv(SURV, "histol", "age", study, **options)
    risk = nested.stdsurv(SURV, "histol", "age", study, cuminc=True, **options)
    assert risk.table().equals(survival.table(of="risk"))
    assert risk.table(of="survival").equals(survival.table())
    assert "Standard population: " in risk.table().footnote
    assert "standardize=" not in risk.table().footnote


@pytest.mark.parametrize("log", ["log", "log2", "log10", "log1p"])
def test_the_ranges_of_a_log_are_in_the_columns_own_units(study, log):
    study = study.assign(months=nested.load_nwtco().age + 1)
    plain = nested.coxph(f"{SURV} ~ months + histol", study).dose_response("months")
    logged = nested.coxph(f"{SURV} ~ {log}(months) + histol", study).dose_response(f"{log}(months)")
    table = logged.table({"months": "age in months"})
    assert table.index[0] == (f"{log}(age in months)", "Range of age in months")
    assert list(table.iloc[0, :4]) == list(plain.table().iloc[0, :4])
    assert table.iloc[0, -1] == f"SD {logged.sd:.2f} in {log}"
    np.testing.assert_allclose(logged.cuts, getattr(np, log)(plain.cuts))
    assert logged.table({"Range": "Months"}).index[0][1] == "Months"


def test_a_columns_label_serves_its_log_and_a_forest_says_per_what():
    wilms = nested.load_nwtco().assign(**{"age, m": lambda data: data.age + 1})
    study = nested.Study(wilms, "rel*instit", measured="histol")
    fit = nested.coxph("Surv(edrel, rel) ~ log2(`age, m`) + histol", study)
    term, labels = "log2(`age, m`)", {"age, m": "Age"}
    assert fit.table().index[0][0] == term  # Programs look rows up by it.
    assert fit.table(labels).index[0][0] == "log2(Age)"
    assert fit.table(labels | {term: "Log age"}).index[0][0] == "Log age"
    assert "log2(Age)" in fit.table(labels, terms="histol").footnote
    dose = fit.dose_response(term)
    assert dose.table(labels).index[0] == ("log2(Age)", "Range of Age")
    assert dose.plot(labels=labels).get_xlabel() == "log2(Age)"
    effects = fit.subgroups("study == 3", term)
    assert effects.plot(labels=labels).get_xlabel().endswith("per doubling of Age")
    assert effects.table(labels).footnote.startswith("Estimates are per doubling of Age.")
    plain = fit.update(". ~ age").subgroups("study == 3", "age")
    assert plain.plot().get_xlabel().endswith("per unit of age")


def test_the_groups_of_a_dose_plot_have_their_own_line_of_no_effect():
    fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
    ax = fit.dose_response("age").plot()
    (first,) = (line for line in ax.lines if line.get_markerfacecolor() == "white")
    ((x, y),) = first.get_xydata()
    assert ax.collections[-1].get_segments()[0].tolist() == [[x, y], [ax.get_xlim()[1], y]]
    assert y > 1.2
