"""Dates and durations in Stata, SAS and SPSS, which are numbers that a display format marks.

A format's family says what its numbers count, and from when. Its width, separators and language
say nothing. SAS's names are matched whole, because a user's own format may be called DATEGRP.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nestedcohort.io.dates import durations

_DAY = 86400
_YEAR = 366 * _DAY
_CALENDAR = np.array(["0001", "10000"], "datetime64[us]")
# Leap seconds ended June or December of these years.
_JUNES = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_DECEMBERS = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)
_LEAPS = np.array(
    sorted([f"{year}-07" for year in _JUNES] + [f"{year + 1}-01" for year in _DECEMBERS]),
    "datetime64[us]",
)


@dataclass(frozen=True)
class Scale:
    """What a column's numbers count: units of so many `seconds`, or so many periods a year."""

    origin: str | None
    """None for a duration."""
    seconds: float = 1
    per_year: int = 0
    clock: bool = False
    """Whether only the time of day shows, so that small numbers are no dates."""
    leaps: bool = False

    def convert(self, numbers: pd.Series) -> pd.Series:
        """Timedeltas or dates, a period being its first day. NaT where the calendar has none."""
        if self.per_year:
            times = self._periods(np.floor(numbers.where(numbers.abs() < 1e6).to_numpy()))
        else:
            seconds = numbers * self.seconds
            if self.origin is None or (self.clock and not seconds.abs().gt(_YEAR).any()):
                return durations(seconds)
            times = durations(seconds).to_numpy() + np.datetime64(self.origin, "us")
        if self.leaps:
            second = np.timedelta64(1, "s")
            passed = _LEAPS + second * np.arange(len(_LEAPS))
            times = times - second * np.searchsorted(passed, times, "right")
        return pd.Series(times).where((times >= _CALENDAR[0]) & (times < _CALENDAR[1]))

    def _periods(self, counts: np.ndarray) -> np.ndarray:
        years, part = np.divmod(counts, self.per_year)
        # Stata's years have 52 weeks, which start on 1 January.
        months, days = (
            (0, 7 * part) if self.per_year == 52 else (12 // self.per_year * part, 0 * part)
        )
        first = np.datetime64(self.origin, "M") + (12 * years + months).astype("timedelta64[M]")
        return np.asarray(first + days.astype("timedelta64[D]"), "datetime64[us]")


_DAYS, _SECONDS, _DURATION = Scale("1960", _DAY), Scale("1960"), Scale(None)
_MILLISECONDS = Scale("1960", 1e-3)
_STATA = {
    "d": _DAYS,
    "c": _MILLISECONDS,
    "C": replace(_MILLISECONDS, leaps=True),
    **{unit: Scale("1960", per_year=n) for unit, n in zip("wmqh", (52, 12, 4, 2), strict=True)},
}
_LANGUAGE = (
    "(?:EUR|AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|"
    "SVE)"
)
_SAS = {
    _DAYS: (
        "DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|"
        "WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|"
        "YYQZ|PDJUL[GI]|HDATE|HEBDATE|MINGUO|NENGO|JDATE(?:YMD|MD|MON|QTR|SEM|WK|YM|YT)W?|"
        "JNENGOT?W?|(?:B|E|IS|ND)8601DA|NLDATE(?:L|M|S|W|WN|MN|(?:MD|YM|YQ)[LMS]?|YR|YW)?|"
        f"{_LANGUAGE}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
    ),
    _SECONDS: (
        "DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|"
        "(?:B|E|IS|ND)8601(?:D[NTXZ]|LX)|"
        "NLDATM(?:AP|DT|L|M|S|MN|TM|TZ|W|WN|WZ|Z|(?:MD|YM|YQ)[LMS]?|YR|YW)?|"
        f"{_LANGUAGE}DFDT"
    ),
    _DURATION: "TIME|HHMM|HOUR|MMSS|(?:B|E|IS|ND)8601(?:T[MXZ]|LZ)|JTIME(?:H|HM|HMS)W?",
    replace(_SECONDS, clock=True): "TOD|TIMEAMPM|NLTIME|NLTIMAP",
}
# WKDAY and MONTH hold the numbers 1 to 7 and 1 to 12.
_SPSS = {Scale("1582-10-14"): "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS", _DURATION: "[DM]?TIME"}


def format_name(display: str) -> str:
    """A SAS or SPSS format without its width and decimals. No name ends in a digit."""
    return display.upper().rstrip("0123456789. ")


def stata_scale(display: str) -> Scale | None:
    """The scale of a %t format, or of an old %d. Years (%ty) are meaningful numbers already."""
    found = re.fullmatch(r"%-?(?:t([cCdwmqh])|d)(.*)", display)
    if not found:
        return None
    scale = _STATA[found[1] or "d"]
    shows_no_date = re.fullmatch(r"(?:[Hh]{2}|MM|mm|SS|ss|s|[AaPp]\.?[Mm]|[\W_])+", found[2])
    return replace(scale, clock=True) if found[1] in ("c", "C") and shows_no_date else scale


def sas_scale(display: str) -> Scale | None:
    """The scale of one of SAS's own date, datetime or time formats."""
    return _family(_SAS, display)


def spss_scale(display: str) -> Scale | None:
    """The scale of an SPSS date or time format."""
    return _family(_SPSS, display)


def _family(families: dict[Scale, str], display: str) -> Scale | None:
    name = format_name(display)
    return next((scale for scale, names in families.items() if re.fullmatch(names, name)), None)
