"""Dates written as text, and counts of seconds."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io.findings import note

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_WORD = "|".join(_MONTHS)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:[T:]|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<s>[-/.])(?P<month>\d\d?)(?P=s)(?P<day>\d\d?)",
        # The look-ahead leaves codes such as 1.2.10 alone.
        r"(?!(?:\d\.\d\d?|\d\d\.\d)\.\d\d$)"
        rf"(?P<first>\d\d?)(?P<s>[-/.])(?P<second>\d\d?)(?P=s){_YEAR}",
        rf"(?P<day>\d\d?)\.?[- /]?(?P<month>{_WORD})\.?[- /]?{_YEAR}",
        rf"(?P<month>{_WORD})\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]


def match_date(cell: str) -> re.Match[str] | None:
    """The parts of a cell that has the form of a date."""
    for form in _FORMS:
        if found := form.fullmatch(cell):
            return found
    return None


def match_all(cells: Iterable[str]) -> list[re.Match[str]]:
    """The parts of every cell if all have the form of a date, and else nothing."""
    found = []
    for cell in cells:
        if not (date := match_date(cell)):
            return []
        found.append(date)
    return found


def shown_orders(dates: Iterable[re.Match[str]]) -> dict[bool, str]:
    """A date that can only be day first (True), and one that can only be month first (False)."""
    shown: dict[bool, str] = {}
    for date in filter(_has_open_order, dates):
        first, second = int(date["first"]), int(date["second"])
        if min(first, second) <= 12 < max(first, second) <= 31:
            shown.setdefault(first > 12, date.string)
    return shown


def choose_order(
    name: str, dates: list[re.Match[str]], shown: set[bool], dayfirst: bool | None
) -> bool:
    """Settle whether days come first: by the user, the column, or else the rest of the file."""
    own = shown_orders(dates)
    if len(own) == 2:
        raise DataError(
            f"The column {name!r} has dates with the day first ({own[True]!r}) and with the month "
            f"first ({own[False]!r}), so no dayfirst= fits. Write them all one way."
        )
    if dayfirst is not None:
        if (not dayfirst) in own:
            raise DataError(
                f"In the column {name!r}, {own[not dayfirst]!r} is not a date with "
                f"dayfirst={dayfirst}. Correct the date or the argument."
            )
        return dayfirst
    if own or len(shown) == 1:
        return next(iter(own or shown))
    for date in filter(_has_open_order, dates):
        first, second = int(date["first"]), int(date["second"])
        if first != second and min(first, second) > 0 and max(first, second) <= 12:
            raise DataError(
                f"In the column {name!r}, {date.string!r} could have the day or the month first. "
                "Set dayfirst=True or dayfirst=False."
            )
    return True


def to_dates(name: str, dates: list[re.Match[str]], dayfirst: bool) -> pd.Series:
    """Convert dates. Impossible ones become NaT, and times with a zone become UTC."""
    short = next((date for date in dates if len(date["year"]) == 2), None)
    if short:
        note(
            "short years",
            name,
            f"The column {name!r} has years of two digits. Each was read as the latest such year "
            f"that is not in the future: {_year(short['year'])} in {short.string!r}. Save the "
            "years with four digits to be sure.",
            code="two-digit-years",
        )
    return pd.Series(np.array([_instant(date, dayfirst) for date in dates], "datetime64[us]"))


def declared_dates(markers: Iterable[str], dayfirst: bool | None) -> np.ndarray:
    """The dates among the values declared missing. One like 03/04/2020 needs `dayfirst`."""
    found = []
    for date in filter(None, map(match_date, markers)):
        orders = (True, False) if dayfirst is None else (dayfirst,)
        readings = {_instant(date, order) for order in orders} - {None}
        found += list(readings) if len(readings) == 1 else []
    return np.array(found, "datetime64[us]")


def durations(seconds: pd.Series) -> pd.Series:
    """Seconds as timedeltas, which are NaT beyond some 30,000 years."""
    held = seconds.where(seconds.abs() < 1e12).to_numpy()
    # Microseconds since 1582 are too many for a float, so the fraction is converted apart.
    fraction, whole = np.modf(held)
    return pd.Series(
        whole.astype("timedelta64[s]") + np.round(fraction * 1e6).astype("timedelta64[us]")
    )


def _has_open_order(date: re.Match[str]) -> bool:
    return "first" in date.re.groupindex


def _year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    now = datetime.date.today().year
    return now - (now - int(digits)) % 100


def _instant(date: re.Match[str], dayfirst: bool) -> datetime.datetime | None:
    """Convert one date without pandas, whose version 2 stops at the year 2262."""
    if _has_open_order(date):
        day, month = date.group("first", "second") if dayfirst else date.group("second", "first")
    else:
        day, month = date.group("day", "month")
    hour = int(date["hour"] or 0)
    if date["half"]:
        hour = hour % 12 + 12 * (date["half"].upper() == "PM")
    zone = (date["zone"] or "").upper().replace("UTC", "Z")
    try:
        instant = datetime.datetime.fromisoformat(
            f"{_year(date['year']):04}-{_MONTHS.get(month.lower()) or int(month):02}-{int(day):02}"
            f"T{hour:02}{date['rest'] or ':00'}{zone}"
        )
        return instant.astimezone(datetime.UTC).replace(tzinfo=None) if zone else instant
    except (ValueError, OverflowError):
        return None
