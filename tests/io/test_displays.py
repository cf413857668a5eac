import numpy as np
import pandas as pd
import pyreadstat
import pytest

from nestedcohort.errors import NestedCohortWarning
from nestedcohort.io import read_data

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAYS = 18263  # From 1960 to 2010: 50 years with 13 leap days.
SPSS = (pd.Timestamp("2010-01-01").toordinal() - pd.Timestamp("1582-10-14").toordinal()) * 86400


@pytest.fixture
def shown(tmp_path):
    def read(suffix, numbers, display, labels=None, **options):
        path = tmp_path / f"a.{suffix}"
        extra = {"variable_value_labels": {"t": labels}} if labels else {}
        frame = pd.DataFrame({"t": np.array(numbers, float), "other": 1})
        WRITERS[suffix](frame, path, variable_format={"t": display}, **extra)
        return read_data(path, **options)["t"]

    return read


@pytest.mark.parametrize(
    ("suffix", "displays", "number", "time"),
    [
        ("dta", "%td %tdDD/NN/CCYY %-tdMon_dd,_CCYY %d %dD_m_Y", DAYS, "2010-01-01"),
        ("dta", "%td", -1, "1959-12-31"),
        ("dta", "%tc %tcCCYY.NN.DD_HH:MM %tcHH:MM", DAYS * 864e5 + 1500, "2010-01-01 00:00:01.5"),
        ("dta", "%tC", DAYS * 864e5 + 24_000, "2010-01-01"),
        ("dta", "%tw", 50 * 52 + 2, "2010-01-15"),
        ("dta", "%tm %tmMon_CCYY", -1, "1959-12-01"),
        ("dta", "%tq", 201, "2010-04-01"),
        ("dta", "%th", 101, "2010-07-01"),
        ("xpt", "DATE9. MONYY7. WORDDATE. NLDATE20. YYQ6. YEAR4. EURDFDD8.", DAYS, "2010-01-01"),
        ("xpt", "E8601DA10. YYMMDDN8. JULIAN7. mmddyy10.", DAYS, "2010-01-01"),
        ("xpt", "DTDATE9. DATETIME22.3 E8601DN. NLDATM. TOD8.", DAYS * 86400, "2010-01-01"),
        ("sav", "MOYR8 QYR8 WKYR10 EDATE10 JDATE7 DATETIME20", SPSS, "2010-01-01"),
    ],
)
def test_a_date_is_a_date_in_any_display(shown, suffix, displays, number, time):
    for display in displays.split():
        found = shown(suffix, [number, np.nan], display)
        assert (found.dtype, found.tolist()) == ("M8[us]", [pd.Timestamp(time), pd.NaT]), display


@pytest.mark.parametrize(
    ("suffix", "displays", "unit"),
    [
        ("xpt", "TIME8. HHMM5. MMSS8.2 HOUR4. TOD8. E8601TM.", 1),
        ("sav", "DTIME11 TIME8", 1),
        ("dta", "%tcHH:MM:SS %tchh:MM_am", 1000),
    ],
)
def test_durations_keep_their_days_and_their_sign(shown, suffix, displays, unit):
    seconds = np.array([30 * 3600, -90.25])
    for display in displays.split():
        assert shown(suffix, seconds * unit, display).dt.total_seconds().tolist() == list(seconds)


@pytest.mark.parametrize(
    ("suffix", "displays"),
    [("xpt", "DATEGRP. TIMEPT8. BEST12."), ("sav", "WKDAY9 MONTH9 F8.2"), ("dta", "%ty %tg %9.0g")],
)
def test_other_formats_leave_numbers_alone(shown, suffix, displays):
    for display in displays.split():
        assert shown(suffix, [3, 7], display).tolist() == [3, 7], display


def test_a_number_beyond_the_calendar_is_not_lost(shown):
    with pytest.warns(NestedCohortWarning, match="'t'.*keeps its numbers.*99999999"):
        assert shown("xpt", [DAYS, 99999999], "DATE9.").tolist() == [DAYS, 99999999]
    found = shown("xpt", [DAYS, 99999999], "DATE9.", na_values=99999999)
    assert found.tolist() == [pd.Timestamp("2010-01-01"), pd.NaT]


def test_a_labelled_code_among_dates_is_no_date(shown):
    with pytest.warns(NestedCohortWarning, match="99 = 'unknown'"):
        assert shown("dta", [DAYS, 99], "%td", {99: "unknown"}).tolist() == [DAYS, 99]
    found = shown("dta", [DAYS, 99], "%td", {99: "unknown"}, na_values="unknown")
    assert found.tolist() == [pd.Timestamp("2010-01-01"), pd.NaT]


@pytest.mark.parametrize(
    "marker", ["2010-01-01", "01JAN2010", pd.Timestamp("2010-01-01"), np.datetime64("2010-01-01")]
)
def test_a_date_can_be_declared_missing(shown, marker):
    found = shown("dta", [DAYS, 0, 2936549], "%td", na_values=[marker, "9999-12-31"])
    assert found.isna().tolist() == [True, False, True]
