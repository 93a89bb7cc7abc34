"""Dates. pandas parses them; the order of day and month is settled here, by the whole column."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError
from sector_xi.ingest.files.numbers import Place
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.vocabulary import written
from sector_xi.market.names import without_accents

Days = NDArray[np.datetime64]
FIRST_DAY = np.datetime64("1800-01-01")
SPREADSHEET_ZERO = dt.date(1899, 12, 30)

_LANGUAGES = [without_accents(names).split() for names in written("months")]
_PLAIN = r"(19|20)\d\d(-\d\d-\d\d|\d{4})(T00:00:00)?"
_YEAR = r"((?:18|19|20)\d\d)"
_MONTH = r"(0[1-9]|1[0-2])"
# What may be a date, and how pandas is given it. Anything else is none, though pandas takes `now`.
_SHAPES = {
    r"(\d{4})[-/. 年년] ?(\d\d?)[-/. 月월] ?(\d\d?)[.日일]?": "{0}-{1:0>2}-{2:0>2}",
    rf"{_YEAR}{_MONTH}([0-3]\d)(?:\.0)?": "{0}-{1}-{2}",
    rf"{_YEAR}[-/m]?{_MONTH}": "{0}-{1}",
    r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)": "{0}{1}{2}{1}{3}",
    r"(\d\d?)(?:st|nd|rd|th)?[-/., ]*([A-Z]{3})[-/., ]*(\d{4}|\d\d)": "{0} {1} {2}",
    r"([A-Z]{3})[-/., ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)": "{1} {0} {2}",
    r"(\d{4})[-/., ]*([A-Z]{3})[-/., ]*(\d\d?)": "{2} {1} {0}",
    r"([A-Z]{3})[-/., ]*(\d{4})": "{0} {1}",
}
_PARTS = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?(?P<date>.*?)(?: ?\(\w+\))?"
    r"(?:(?:t|,? +|(?<=[a-z]\d{4}):)"
    r"(?P<time>(?:0?\d|1[0-2]):\d\d[:.,\d]* ?[ap]m|\d\d?:\d\d[:.,\d]*) ?"
    r"(?P<utc>z\b|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?.*)?"
)
_UNORDERED = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d+)(.*)")
_WHOLE_MONTH = re.compile(r"\d{4}-\d\d|[A-Z]{3} \d{4}")
_SHORT_YEAR = re.compile(r"\d\d?\W\w+\W\d\d\b")
_SERIAL = re.compile(r"[1-6]\d{4}(\.\d+)?")
# A spreadsheet's 1.60974E+12 has lost hours, so only a program's lower-case exponent is taken.
_EPOCH = re.compile(r"\d{9,19}(\.\d+)?|\d\.\d+e\+\d\d")
# In UTC, the hours at which a day begins from Sydney to London in summer, and New York's closes.
# An earlier hour without a zone may be the close of a market that trades from Sunday to Thursday.
_EASTERN_MIDNIGHTS = (13, 14, 15, 16, 17, 18, 18.5, 20, 21, 22, 23)
_LAST_CLOSES = (20, 21)
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


class AmbiguousDatesError(InputError):
    """Both day-first and month-first fit."""


def looks_like_date(text: str, source: Source, counts: bool = False) -> bool:
    """`counts` admits spreadsheet serial numbers and Unix times, which only a header can mark."""
    return bool(_spelled(text, source.options.date_format, counts))


def is_whole_month(text: str, source: Source) -> bool:
    """Such as `2020-01`, which `parse_dates` reads as the month's last day."""
    return bool(_WHOLE_MONTH.fullmatch(_spelled(text, source.options.date_format, False)))


def epoch_seconds(text: str) -> float | None:
    """Seconds since 1970, from a count in any unit that gives a year from 1973 to 2100."""
    if not _EPOCH.fullmatch(text):
        return None
    counts = (round(float(text) / per_second, 3) for per_second in (1, 1e3, 1e6, 1e9))
    return next((seconds for seconds in counts if 1e8 <= seconds < 4.1e9), None)


def parse_dates(texts: Sequence[str], source: Source, place: Place, series: bool = True) -> Days:
    """The calendar date as written, unless a time zone is set; NaT where a text is no date.

    `texts` are distinct and in the file's order. `series` says that they are a time series.
    """
    pattern = source.options.date_format
    column = pd.Series(texts, dtype="str")
    is_plain = column.str.fullmatch(_PLAIN) & (pattern is None)
    plain = pd.to_datetime(column.where(is_plain), format="ISO8601", errors="coerce", cache=False)
    days: Days = plain.to_numpy("datetime64[D]", copy=True)
    # The other texts are parsed one by one.
    others = np.flatnonzero(np.isnat(days)).tolist()
    spelled = {i: text for i in others if (text := _spelled(texts[i], pattern, True))}
    short = [i for i, text in spelled.items() if _SHORT_YEAR.match(text)]
    if unordered := {i: found for i, text in spelled.items() if (found := _UNORDERED.match(text))}:
        order = (3, 1) if _day_first(unordered, texts, source, place, series) else (1, 3)
        spelled |= {i: "/".join(one.group(*order, 4)) + one[5] for i, one in unordered.items()}
    minutes = np.zeros(len(days))
    in_utc = np.zeros(len(days), dtype=bool)
    for i, text in spelled.items():
        try:
            days[i], minutes[i], in_utc[i] = _stamp(text, source.options.time_zone, series)
        except ValueError:
            raise source.error(f"{texts[i]!r} is not a possible date.", place(i)) from None
    if short:
        days[short] = _in_their_century(days[short], series)
    if series:
        _undo_eastern_midnights(days, minutes / 60, in_utc, texts, source)
        _refuse_shifted_week(days, texts, source, place)
    # Compustat and others write 9999-12-31 for an open end.
    return days.clip(FIRST_DAY, np.datetime64("2200-01-01"))


@lru_cache(maxsize=2**16)
def _spelled(text: str, pattern: str | None, counts: bool) -> str:
    """A date in a form that pandas reads, or nothing."""
    text = text.strip().strip("\"'=")
    if pattern:
        with suppress(ValueError):
            return dt.datetime.strptime(text, pattern).isoformat()
        # Workbooks and Parquet hold real dates, which arrive in ISO form.
        if not re.match(r"\d{4}-\d\d-\d\d", text) or pattern.startswith("%Y-"):
            return ""
    if counts and _SERIAL.fullmatch(text):
        return str(SPREADSHEET_ZERO + dt.timedelta(int(float(text))))
    if counts and (seconds := epoch_seconds(text)):
        return dt.datetime.fromtimestamp(seconds, dt.UTC).isoformat()
    if not (parts := _PARTS.fullmatch(without_accents(text).lower())):
        return ""
    date = re.sub("[a-z]{3,}", lambda word: _in_english(word[0]), parts["date"])
    zone = parts["offset"] or "Z" * bool(parts["utc"])
    for shape, form in _SHAPES.items():
        if found := re.fullmatch(shape, date):
            return f"{form.format(*found.groups())} {parts['time'] or ''}{zone}".strip()
    return ""


@lru_cache(maxsize=2**10)
def _in_english(word: str) -> str:
    """A month's name or abbreviation, unless it fits two months, as the French `jui` does."""
    start = {"mrz": "mar", "mrt": "mar"}.get(word, word)
    months = {n for names in _LANGUAGES for n, name in enumerate(names) if name.startswith(start)}
    return _LANGUAGES[0][min(months)][:3].upper() if len(months) == 1 else word


@lru_cache(maxsize=2**16)
def _stamp(spelled: str, zone: str | None, series: bool) -> tuple[np.datetime64, int, bool]:
    """The day, its minute if that may be in UTC, and whether it has a zone."""
    stamp = pd.Timestamp(spelled)
    if series and stamp.year < 1800:
        raise ValueError(spelled)
    if _WHOLE_MONTH.fullmatch(spelled):
        stamp = stamp.replace(day=stamp.days_in_month)
    minute = 60 * stamp.hour + stamp.minute
    # Midnight is a plain date, and stays that date in every zone.
    if zone and stamp.tz and minute:
        stamp = stamp.tz_convert(zone)
    is_local = stamp.tz and (zone or stamp.utcoffset())
    return np.datetime64(stamp.date()), 0 if is_local else minute, bool(stamp.tz)


def _day_first(
    found: dict[int, re.Match[str]], texts: Sequence[str], source: Source, at: Place, series: bool
) -> bool:
    firsts, seconds, years = np.array([one.group(1, 3, 4) for one in found.values()], int).T
    rows = list(found)
    mark = found[rows[0]][2]
    year = "%Y" if years.max() > 99 else "%y"
    advice = f"Set read.*.date_format to %d{mark}%m{mark}{year} or %m{mark}%d{mark}{year}."
    changes = int(np.count_nonzero(np.diff(years)))
    is_restless = changes > 3 * np.count_nonzero(np.diff(firsts)) + 2 and 2 * changes >= len(rows)
    if series and year == "%y" and is_restless:
        problem = f"{texts[rows[0]]!r} seems to start with the year."
        raise source.error(f"{problem} Set read.*.date_format to %y{mark}%m{mark}%d.", at(rows[0]))
    if firsts.max() > 12 and seconds.max() > 12:
        one = rows[(firsts > 12).argmax()]
        other = rows[(seconds > 12).argmax()]
        problem = f"{texts[one]!r} has the day first, but {texts[other]!r} at {at(other)}"
        raise source.error(f"{problem} has the month first. Mend the file. {advice}", at(one))
    if max(firsts.max(), seconds.max()) > 12:
        answer = firsts.max() > 12
    elif mark == "." or (firsts == seconds).all():
        answer = True
    elif series and len(rows) > 12 and min(firsts.max(), seconds.max()) <= 4:
        answer = firsts.max() <= 4
    elif "date order" in source.understood:
        answer = source.understood["date order"] == "day first"
    elif series and source.frequency == "daily" and (np.ptp(firsts) == 0) != (np.ptp(seconds) == 0):
        # A few days for a daily history: the part that changes is the day.
        answer = np.ptp(seconds) == 0
    else:
        row = rows[(firsts != seconds).argmax()]
        problem = f"{texts[row]!r} could be day or month first. {advice}"
        raise source.error(problem, at(row), AmbiguousDatesError)
    source.understood["date order"] = "day first" if answer else "month first"
    return bool(answer)


def _in_their_century(days: Days, series: bool) -> Days:
    """For years of two digits. A series cannot reach into the future, but a spell's end can."""
    latest = dt.date.today().year + (1 if series else 25)
    guessed = days.astype("datetime64[Y]").astype(int) + 1970
    years = latest - (latest - guessed) % 100
    if series:
        # The French files go back a century, so 26 can be 1926: keep neighbours together.
        steps = np.diff(years)
        years[1:] -= 100 * np.cumsum(np.where(np.abs(steps) >= 98, np.sign(steps), 0))
        years -= 100 * (years.max() > latest)
    months = days.astype("datetime64[M]")
    return np.asarray(months + 12 * (years - guessed) + (days - months))


def _undo_eastern_midnights(
    days: Days, hours: Floats, in_utc: Mask, texts: Sequence[str], source: Source
) -> None:
    """In UTC, Monday in Tokyo, or in London's summer, begins late on Sunday."""
    is_eastern = np.isin(hours, _EASTERN_MIDNIGHTS) & (in_utc | (hours > _LAST_CLOSES[-1]))
    weekdays = set(_weekdays(days[is_eastern]).tolist())
    if not weekdays or _FRIDAY in weekdays:
        return
    first = int(is_eastern.argmax())
    advice = " Set read.*.time_zone to the exchange's zone, such as Asia/Tokyo."
    if _SUNDAY in weekdays and min(weekdays) < _FRIDAY:
        message = "the stamps are midnight in a zone further east; each is read as the next day."
        source.remark("time_zone", "warning", message + advice * bool(in_utc[first]))
        days[is_eastern] += np.timedelta64(1, "D")
    elif in_utc[first] and hours[first] not in _LAST_CLOSES:
        message = f"{texts[first]!r} is read as {days[first]}, but may be the start of the next "
        message += "day further east, and the file is too short to tell."
        source.remark("time_zone", "warning", message + advice)


def _weekdays(days: Days) -> Ints:
    return np.where(np.isnat(days), -1, (days.astype(int) + 3) % 7)


def _refuse_shifted_week(days: Days, texts: Sequence[str], source: Source, place: Place) -> None:
    """No exchange trades on Saturdays and rests on Mondays."""
    weekdays = _weekdays(days)
    if _MONDAY in weekdays or _SATURDAY not in weekdays:
        return
    known = np.unique(days[~np.isnat(days)])
    if len(known) >= 12 and np.median(np.diff(known).astype(int)) <= 1:
        first = int((weekdays == _SATURDAY).argmax())
        raise source.error(
            f"{texts[first]!r} reads as Saturday {days[first]}, and no date as a Monday. The dates "
            "are shifted by a time zone, or are day counts from SAS, Stata or R. Save them as the "
            "exchange's calendar dates.",
            place(first),
        )
