"""Dates in the usual spellings, with the order of day and month settled from the whole column."""

import calendar
import datetime as dt
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints
from sector_xi.errors import InputError
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.vocabulary import VENDORS

Days = NDArray[np.datetime64]


def _without_accents(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))


def _month_numbers() -> dict[str, int]:
    """Names and their abbreviations, but for those that fit two months, as the French `jui`."""
    found = defaultdict(set)
    for vendor in VENDORS:
        for number, name in enumerate(_without_accents(vendor.months).split(), start=1):
            for length in (3, 4, 5, len(name)):
                found[name[:length]].add(number)
    clear = {name: min(ones) for name, ones in found.items() if len(ones) == 1}
    return clear | {"mrz": 3, "mrt": 3}


_MONTHS = _month_numbers()
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = re.compile(r"(?:t|,? +|(?<=[a-z]\d{4}):)(\d{1,2}):\d\d[:.,\d]* ?([ap]m)? ?[-+\w:/ ]*$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年년] ?(\d{1,2})[-/. 月월] ?(\d{1,2})[.日일]?")
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_YEAR_MONTH = re.compile(r"((?:18|19|20)\d\d)[-/m]?(\d\d)")
_NAMED = [
    re.compile(pattern.replace("_", "[-/., ]*").replace("~", "(?:st|nd|rd|th)?"))
    for pattern in (
        r"(?P<day>\d{1,2})~_(?P<month>[a-z]{3,9})_(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})_(?P<day>\d{1,2})~[-/., ]+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})_(?P<month>[a-z]{3,9})_(?P<day>\d{1,2})",
        r"(?P<month>[a-z]{3,9})_(?P<year>\d{4})(?P<day>)",
    )
]
_SERIAL = re.compile(r"[1-6]\d{4}(\.\d+)?")
# A spreadsheet's 1.60974E+12 has lost hours, so only a program's lower-case exponent is taken.
_EPOCH = re.compile(r"\d{9,19}(\.\d+)?|\d\.\d+e\+\d\d")
_IN_UTC = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|UTC|\+00:?00)")
# The hours, in UTC, at which a day begins from Tokyo to London in summer.
_EASTERN_MIDNIGHTS = (15, 16, 17, 18, 22, 23)
SPREADSHEET_ZERO = dt.date(1899, 12, 30)
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


class AmbiguousDatesError(InputError):
    """Both day-first and month-first fit."""


class _Parts(NamedTuple):
    year: int
    month: int
    day: int
    """0 for the month's last."""
    hour: int = 0
    unordered: str = ""
    """The separator, where `month` and `day` may be the other way round."""


def looks_like_date(text: str, source: Source, counts: bool = False) -> bool:
    """`counts` admits spreadsheet serial numbers and Unix times, which only a header can mark."""
    parts = _split(text, source.options.date_format, counts)
    if parts is None:
        return False
    return bool(parts.unordered) or (1 <= parts.month <= 12 and parts.day <= 31)


def epoch_seconds(text: str) -> float | None:
    """Seconds since 1970, from a count in any unit that gives a year from 1973 to 2100."""
    if not _EPOCH.fullmatch(text):
        return None
    counts = (round(float(text) / per_second, 3) for per_second in (1, 1e3, 1e6, 1e9))
    return next((seconds for seconds in counts if 1e8 <= seconds < 4.1e9), None)


def is_whole_month(text: str, source: Source) -> bool:
    """Such as `2020-01`, which `parse_dates` reads as the month's last day."""
    parts = _split(text, source.options.date_format, False)
    return parts is not None and parts.day == 0


def parse_dates(
    texts: Sequence[str], source: Source, place: Callable[[int], str], series: bool = True
) -> Days:
    """The calendar date as written, whatever the time zone; NaT where a text is no date.

    `texts` are distinct and in the file's order. `series` says that they are a time series.
    """
    pattern, zone = source.options.date_format, source.options.time_zone
    if zone:
        texts = [_local_date(text, ZoneInfo(zone)) for text in texts]
    days = np.full(len(texts), np.datetime64("NaT", "D"))
    left = range(len(texts)) if pattern else _fill_standard(days, texts)
    found = {i: parts for i in left if (parts := _split(texts[i], pattern, True))}
    unordered = {i: parts for i, parts in found.items() if parts.unordered}
    if unordered and _day_first(unordered, texts, source, place, series):
        found |= {i: p._replace(month=p.day, day=p.month) for i, p in unordered.items()}
    years = _full_years([parts.year for parts in found.values()], series)
    for (i, parts), year in zip(found.items(), years, strict=True):
        try:
            day = parts.day or calendar.monthrange(year, parts.month)[1]
            # Compustat and others write 9999-12-31 for an open end.
            days[i] = min(dt.date(year, parts.month, day), dt.date(2200, 1, 1))
        except ValueError:
            raise source.error(f"{texts[i]!r} is not a possible date.", place(i)) from None
    if series:
        late = {i: parts.hour for i, parts in found.items() if parts.hour >= 11}
        _undo_eastern_midnights(days, late, texts, source)
        _refuse_shifted_week(days, texts, source, place)
    return days


def _weekdays(days: Days) -> Ints:
    return np.asarray((days.astype(int) + 3) % 7)


def _utc_time(text: str) -> dt.datetime | None:
    if (seconds := epoch_seconds(text)) is not None:
        return dt.datetime.fromtimestamp(seconds, dt.UTC)
    stamp = pd.to_datetime(text, errors="coerce") if _IN_UTC.fullmatch(text) else None
    return stamp.to_pydatetime(warn=False) if isinstance(stamp, pd.Timestamp) else None


def _local_date(text: str, zone: ZoneInfo) -> str:
    """Midnight in UTC is a plain date, and stays that date in every zone."""
    time = _utc_time(text)
    if time is None or time.time() == dt.time():
        return text
    return time.astimezone(zone).date().isoformat()


def _undo_eastern_midnights(
    days: Days, hours: dict[int, int], texts: Sequence[str], source: Source
) -> None:
    """In UTC, Monday in Tokyo, or in London's summer, begins late on Sunday."""
    if not hours:
        return
    late, first = list(hours), next(iter(hours))
    weekdays = set(_weekdays(days[late]).tolist())
    advice = f" Set {source.setting('time_zone')} to the exchange's zone, such as Asia/Tokyo."
    is_utc = _utc_time(texts[first]) is not None
    if weekdays & {_FRIDAY, _SATURDAY}:
        return
    if _SUNDAY in weekdays and min(weekdays) < _FRIDAY:
        message = "the stamps are midnight in a zone further east; each is read as the next day."
        source.remark("time_zone", "warning", message + advice * is_utc)
        days[late] += np.timedelta64(1, "D")
    elif is_utc and hours[first] in _EASTERN_MIDNIGHTS:
        message = (
            f"{texts[first]!r} is read as {days[first]}, but may be the start of the next day "
            "further east, and the file is too short to tell."
        )
        source.remark("time_zone", "warning", message + advice)


def _refuse_shifted_week(
    days: Days, texts: Sequence[str], source: Source, place: Callable[[int], str]
) -> None:
    """No exchange trades on Saturdays and rests on Mondays."""
    known = np.unique(days[~np.isnat(days)])
    if len(known) < 12 or np.median(np.diff(known).astype(int)) > 1:
        return
    if _MONDAY not in _weekdays(known) and _SATURDAY in _weekdays(known):
        first = int((~np.isnat(days) & (_weekdays(days) == _SATURDAY)).argmax())
        raise source.error(
            f"{texts[first]!r} reads as Saturday {days[first]}, and no date as a Monday. The dates "
            "are shifted by a time zone, or are day counts from SAS, Stata or R. Save them as the "
            "exchange's calendar dates.",
            place(first),
        )


def _fill_standard(days: Days, texts: Sequence[str]) -> list[int]:
    """The quick way for ISO and compact dates; returns the positions of the other texts."""
    column = pd.Series(texts, dtype="str")
    standard = column.str.fullmatch(r"(19|20)\d\d(-\d\d-\d\d|\d{4})(T00:00:00)?")
    days[:] = pd.to_datetime(column.where(standard), format="ISO8601", errors="coerce").to_numpy()
    return np.flatnonzero(np.isnat(days)).tolist()


def _split(text: str, pattern: str | None, counts: bool) -> _Parts | None:
    text = text.strip().strip("\"'=")
    seconds = epoch_seconds(text) if counts else None
    if pattern:
        try:
            stamp = dt.datetime.strptime(text, pattern)
        except ValueError:
            # Workbooks and Parquet hold real dates, which arrive in ISO form.
            if not re.match(r"\d{4}-\d\d-\d\d", text) or pattern.startswith("%Y-"):
                return None
        else:
            return _Parts(stamp.year, stamp.month, stamp.day)
    text, hour = _WEEKDAY.sub("", text.lower()), 0
    if ":" in text and (time := _TIME.search(text)):
        text, hour = text[: time.start()], int(time[1]) + 12 * (time[2] == "pm")
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return _Parts(int(match[1]), int(match[2]), int(match[3]) or 99, hour)
    if match := _YEAR_LAST.fullmatch(text):
        return _Parts(int(match[4]), int(match[1]) or 99, int(match[3]) or 99, hour, match[2])
    if match := _YEAR_MONTH.fullmatch(text):
        return _Parts(int(match[1]), int(match[2]), 0)
    unaccented = text if text.isascii() else _without_accents(text)
    for named in _NAMED:
        if (match := named.fullmatch(unaccented)) and match["month"] in _MONTHS:
            return _Parts(int(match["year"]), _MONTHS[match["month"]], int(match["day"] or 0), hour)
    if counts and _SERIAL.fullmatch(text):
        day = SPREADSHEET_ZERO + dt.timedelta(int(float(text)))
        return _Parts(day.year, day.month, day.day)
    if seconds is not None:
        stamp = dt.datetime.fromtimestamp(seconds, dt.UTC)
        return _Parts(stamp.year, stamp.month, stamp.day, stamp.hour)
    return None


def _day_first(
    found: dict[int, _Parts],
    texts: Sequence[str],
    source: Source,
    place: Callable[[int], str],
    series: bool,
) -> bool:
    years, firsts, seconds = np.array([parts[:3] for parts in found.values()]).T
    rows, separator = list(found), next(iter(found.values())).unordered
    year = "%Y" if years.max() > 99 else "%y"
    advice = (
        f"Set {source.setting('date_format')} to {separator.join(['%d', '%m', year])} "
        f"or {separator.join(['%m', '%d', year])}."
    )
    year_first = (np.diff(years) != 0).sum() > 3 * (np.diff(firsts) != 0).sum() + 2
    if series and year == "%y" and year_first and (np.diff(years) != 0).mean() > 0.5:
        problem = f"{texts[rows[0]]!r} seems to start with the year."
        advice = f"Set {source.setting('date_format')} to {separator.join(['%y', '%m', '%d'])}."
        raise source.error(f"{problem} {advice}", place(rows[0]))
    day_first, month_first = firsts > 12, seconds > 12
    if day_first.any() and month_first.any():
        one, other = rows[day_first.argmax()], rows[month_first.argmax()]
        raise source.error(
            f"{texts[one]!r} has the day first, but {texts[other]!r} at {place(other)} has the "
            f"month first. Mend the file. {advice}",
            place(one),
        )
    if day_first.any() or month_first.any():
        answer = bool(day_first.any())
    elif separator == "." or (firsts == seconds).all():
        answer = True
    elif series and len(rows) > 12 and min(firsts.max(), seconds.max()) <= 4:
        answer = bool(firsts.max() <= 4)
    elif "date order" in source.understood:
        answer = source.understood["date order"] == "day first"
    elif series and source.frequency == "daily" and (np.ptp(firsts) == 0) != (np.ptp(seconds) == 0):
        # A few days for a daily history: the part that changes is the day.
        answer = bool(np.ptp(seconds) == 0)
    else:
        row = rows[(firsts != seconds).argmax()]
        error = source.error(f"{texts[row]!r} could be day or month first. {advice}", place(row))
        raise AmbiguousDatesError(str(error))
    source.understood["date order"] = "day first" if answer else "month first"
    return answer


def _full_years(years: list[int], series: bool) -> list[int]:
    # A series cannot reach into the future, but a spell's end can.
    latest = dt.date.today().year + (1 if series else 25)
    full = np.array([y if y > 99 else latest - (latest - y) % 100 for y in years], dtype=int)
    if series and len(full) > 1 and max(years) <= 99:
        # The French files go back a century, so 26 can be 1926: keep neighbours together.
        steps = np.diff(full)
        full[1:] -= 100 * np.cumsum(np.where(np.abs(steps) >= 98, np.sign(steps), 0))
        full -= 100 * (full.max() > latest)
    return [int(year) for year in full]
