"""When a log's rows happened: a column of dates, of Unix times or of plain numbers."""

import contextlib
import datetime
import math
import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from agents.common import Bools, Codes, Floats, Ints, brief
from hcsa_gym.data.columns import numbers_among
from hcsa_gym.data.options import Role
from hcsa_gym.data.spelling import NO_NUMBER, is_number

if TYPE_CHECKING:
    from hcsa_gym.data.pipeline import Pipeline

_DAY = 86_400  # seconds
_UNIX_SECONDS = (6.3e8, 4.1e9)  # the years 1990 to 2100
_UNIX_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # in seconds
_DIGIT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH = pd.Timestamp(0, unit="s", tz="UTC")
_CLOCK = re.compile(
    r"(?:(?<=\d)[T_]|(?<=\d{4}):|\bat |\b)(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?(?: ?(?P<half>[apAP])\.?[mM]\b\.?)?"
    r"(?: ?(?P<zone>Z|[A-Z]{3,4})\b)?(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b)?"
)
_DAY_AND_MONTH = re.compile(r"(?:[^\W\d]+\.?,? )?(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d(?:\d\d)?)\.?")
_USUAL = 0.002  # the share of the rows, at each end, that may be strays
_UTC = ("Z", "UTC", "GMT")
_DURATION = re.compile(r"(\d+\.?\d*) ?(s|sec|second|min|minute|h|hr|hour|d|day|w|week)s?", re.IGNORECASE)
_SECONDS_BY_INITIAL = {"s": 1, "m": 60, "h": 3600, "d": _DAY, "w": 7 * _DAY}


class Times(NamedTuple):
    """Each row's time: seconds since 1970 if they are dates, and otherwise the numbers as written."""

    values: Floats
    are_dates: bool
    unit: float | None = None  # the value of a 1 in the column, if it holds a count

    def text(self, row: int) -> str:
        """Return a row's time for people."""
        if not self.are_dates:
            return f"{self.values[row]:.10g}"
        moment = _EPOCH.to_pydatetime() + datetime.timedelta(seconds=float(self.values[row]))
        return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00").removesuffix(" 00:00")

    def period_starts(self, rows: Codes, count: int) -> Ints:
        """Split rows that are in order into about so many equal periods, and return where each starts.

        Rows of one time stay together, and so do those of one day if there are enough days.
        """
        values = self.values[rows]
        possible = np.flatnonzero(np.diff(values // _DAY, prepend=-np.inf))
        if not self.are_dates or len(possible) < count:
            possible = np.flatnonzero(np.diff(values, prepend=-np.inf))
        midpoints = (possible[:-1] + possible[1:]) / 2
        return np.unique(possible[np.searchsorted(midpoints, np.arange(count) * len(rows) / count)])

    def duration(self, given: object) -> float:
        """Return ``maturity=`` in the unit of the values."""
        length: float | None = None
        if isinstance(given, datetime.timedelta | np.timedelta64) and self.are_dates:
            length = pd.Timedelta(given).total_seconds()
        elif (words := _DURATION.fullmatch(str(given).strip())) and self.are_dates:
            length = float(words[1]) * _SECONDS_BY_INITIAL[words[2][0].lower()]
        elif self.unit:
            with contextlib.suppress(ValueError):
                length = float(str(given)) * self.unit
        if length is None or not 0 <= length < math.inf:
            wanted = "a length of time such as 7d, 36h or 90min"
            if not self.are_dates:
                wanted = "a number in the unit of the column in time=, since that holds plain numbers"
            raise ValueError(f"maturity= must be {wanted}; got {brief(given)}.")
        return length


def read_times(rows: "Pipeline", day_first: bool | None, maturity: object) -> Times | None:
    """Read the column of times, if any, into ``rows.values``, and leave out the rows that are too young."""
    if Role.TIME not in rows.schema:
        if maturity is not None:
            raise ValueError("maturity= needs time=, the column that says when each row happened.")
        return None
    times, fault, fix = _times_in(rows, rows.schema.column(Role.TIME), day_first)
    rows.values[Role.TIME] = times.values
    rows.keep(~np.isnan(times.values), f"{fault} in column {rows.name_of(Role.TIME)}", fix)
    times = times._replace(values=rows.values[Role.TIME])
    early, late = (
        np.quantile(times.values, _USUAL, method="higher"),
        np.quantile(times.values, 1 - _USUAL, method="lower"),
    )
    is_stray = np.abs(times.values - (early + late) / 2) > 1.5 * (late - early)
    if late > early and is_stray.any():
        row = int(is_stray.argmax())
        rows.cells.notes.append(
            f"The time {times.text(row)} in {rows.cells.location(row)} lies far from nearly all others. If "
            "it is mistyped, mend it: it decides which rows count as the latest."
        )
    if maturity is not None:
        is_mature = times.values <= times.values.max() - times.duration(maturity)
        if is_mature.sum() < 2:
            first, last = (times.text(int(row)) for row in (times.values.argmin(), times.values.argmax()))
            raise ValueError(
                f"maturity={maturity} leaves too few rows, since the log runs only from {first} to {last}. "
                "Give a shorter one, or wait for more rewards."
            )
        rows.take(is_mature)
    return times


def times_of_numbers(numbers: Floats) -> Times:
    """Take numbers for dates such as 20240131, for Unix times, or else as they are. Strays become NaN."""
    present = numbers[~np.isnan(numbers)]
    typical = float(np.quantile(present, 0.5, method="lower")) if len(present) else 0.0
    digits = f"{typical:.0f}"
    if len(digits) in _DIGIT_FORMATS and "1990" <= digits[:4] <= "2100":
        codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
        texts = [f"{number:.15g}" for number in distinct]
        seconds = _seconds(
            pd.to_datetime(texts, format=_DIGIT_FORMATS[len(digits)], errors="coerce", utc=True)
        )
        seconds[np.char.str_len(texts) != len(digits)] = np.nan
        if np.count_nonzero(~np.isnan(seconds[codes])) > 0.9 * len(present):
            return Times(seconds[codes], are_dates=True)
    for unit in _UNIX_UNITS:
        if _are_unix_seconds(np.array(typical * unit)):
            return Times(np.where(_are_unix_seconds(numbers * unit), numbers * unit, np.nan), True, unit)
    return Times(numbers, are_dates=False, unit=1.0)


def _are_unix_seconds(values: Floats) -> Bools:
    return (_UNIX_SECONDS[0] <= values) & (values <= _UNIX_SECONDS[1])


def _times_in(rows: "Pipeline", index: int, day_first: bool | None) -> tuple[Times, str, str]:
    """Return the times, with NaN where there is none, and the first such cell's fault and remedy."""
    column, columns = rows.cells.frame[index], rows.columns
    if column.dtype.kind == "M":
        return Times(_seconds(pd.to_datetime(column, utc=True)), are_dates=True), "no time", "Fill it in"
    numbers = None
    codes: Codes
    if column.dtype.kind in "iuf":
        numbers = columns.only_numbers(index, "must hold times")
    else:
        codes, texts = columns.distinct(index)
        texts = ["" if columns.means_no_value(text) or text.lower() in NO_NUMBER else text for text in texts]
        sample = [texts[code] for code in codes[:: len(codes) // 1000 + 1] if texts[code]]
        if 2 * sum(map(is_number, sample)) > len(sample):
            numbers = numbers_among(np.array(texts, object))[codes]
            numbers[np.isinf(numbers)] = np.nan
    if numbers is not None and (days := _days_in_digits(numbers)):
        (codes, texts), numbers = days, None
    if numbers is None:
        times = Times(_WrittenTimes(rows, codes, texts).seconds(day_first), are_dates=True)
        fix = "Write it as in 2024-01-31 or 2024-01-31 17:30"
    else:
        times, fix = times_of_numbers(numbers), "Write all the times in one form and unit"
    first = column.iloc[int(np.isnan(times.values).argmax())]
    if pd.isna(first) or str(first).strip().lower() in NO_NUMBER:
        return times, "no time", "Fill it in"
    return times, f"the unreadable time {brief(first if isinstance(first, str) else str(first))}", fix


def _days_in_digits(numbers: Floats) -> tuple[Codes, list[str]] | None:
    """Return codes and texts for numbers such as 31012024 or 31.01, which would not sort as their days do."""
    present = numbers[~np.isnan(numbers)]
    years, hundredths = present % 10_000, (100 * present).round(6)
    end_in_years = (
        (present > 1e6) & (present < 3.2e7) & (years >= 1990) & (years <= 2100) & (present % 1 == 0)
    )
    lack_years = (present > 1) & (present < 32) & np.isin(hundredths % 100, range(1, 13))
    if not len(present) or not (end_in_years.all() or lack_years.all()):
        return None
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    digits = [f"{number:08.0f}" if number > 1e6 else "" for number in distinct]
    return codes, [text and f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in digits]


class _WrittenTimes:
    """Each text is split into a day and a time of day. Few days differ, so those can be read with care."""

    def __init__(self, rows: "Pipeline", codes: Codes, texts: list[str]) -> None:
        self._rows, self._codes, self._texts = rows, codes, texts

    def seconds(self, day_first: bool | None) -> Floats:
        """Return each row's seconds since 1970, or NaN."""
        days, clocks, zones = zip(*map(_split, self._texts), strict=True)
        of_text, distinct = pd.factorize(np.array(days, dtype=object))
        self._refuse_short_years_in_front(of_text, list(distinct))
        seconds: Floats = self._in_one_order(of_text, list(distinct), day_first)[of_text] + clocks
        self._refuse_mixed_zones(np.where(np.isnan(seconds), "?", zones)[self._codes])
        return seconds[self._codes]

    def _in_one_order(self, of_text: Codes, days: list[str], day_first: bool | None) -> Floats:
        """Return the days' midnights, under the order of day and month that is given or that they show."""
        of_row, name = of_text[self._codes], self._rows.name_of(Role.TIME)
        by_order = {order: _midnights(days, day_first=order) for order in (True, False)}
        needs = {
            order: (np.isnan(by_order[not order]) & ~np.isnan(own))[of_row] for order, own in by_order.items()
        }
        reason = "day_first= says otherwise. Mend that setting"
        if day_first is None:
            day_first = bool(needs[True].sum() >= needs[False].sum())
            reason = f"{self._cell(needs[day_first].argmax())}. Write all the dates in one order"
            is_unclear = (np.abs(by_order[True] - by_order[False]) > 0) & ["." not in day for day in days]
            if is_unclear.any() and not needs[day_first].any():
                raise ValueError(
                    f"{self._cell(is_unclear[of_row].argmax())} in column {name}, and no date there shows "
                    "whether the day or the month comes first. Give day_first=true or day_first=false."
                )
        if needs[not day_first].any():
            raise ValueError(
                f"{self._cell(needs[not day_first].argmax())} in column {name}, where the "
                f"{'month' if day_first else 'day'} comes first, but {reason}."
            )
        return by_order[day_first]

    def _refuse_short_years_in_front(self, of_text: Codes, days: list[str]) -> None:
        """In 24-01-31 and the days around it, what would be the year varies more than the day."""
        matches = list(map(_DAY_AND_MONTH.fullmatch, days))
        is_short = np.array([match is not None and len(match[4]) == 2 for match in matches])
        firsts, lasts = ({match[at] for match in matches if match and len(match[4]) == 2} for at in (1, 4))
        if len(lasts) > max(len(firsts), 2):
            raise ValueError(
                f"{self._cell(is_short[of_text][self._codes].argmax())} in column "
                f"{self._rows.name_of(Role.TIME)}, where the year is unclear. Write it with four digits."
            )

    def _refuse_mixed_zones(self, zones: np.ndarray) -> None:
        """Offsets from UTC may differ, as in summer. A name such as CST does not settle an offset."""
        is_read = zones != "?"
        first = is_read.argmax()
        differs = is_read & (zones != zones[first])
        if differs.any():
            raise ValueError(
                f"column {self._rows.name_of(Role.TIME)} mixes time zones: {self._cell(differs.argmax())}, "
                f"but {self._cell(first)}. Write all the times in one zone, or give each its offset from "
                "UTC, as in 2024-01-31 17:30+01:00."
            )

    def _cell(self, row: np.intp) -> str:
        return f"{self._rows.cells.location(row)} has {brief(self._texts[self._codes[row]])}"


def _split(text: str) -> tuple[str, float, str]:
    """Return the words for the day, the seconds since its midnight, and the zone that those are in."""
    text = text[:100].partition(" (")[0]  # JavaScript adds the zone's name so
    clock = _CLOCK.search(text)
    if clock is None:
        return text, 0.0, ""
    hour, zone = int(clock["hour"]), clock["zone"] or ""
    if hour > (12 if clock["half"] else 24):
        return "", 0.0, ""
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    seconds = 3600 * hour + 60 * int(clock["minute"]) + float((clock["second"] or "0").replace(",", "."))
    if clock["sign"]:
        offset = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
        seconds += offset if clock["sign"] == "-" else -offset
    day = f"{text[: clock.start()].strip()} {text[clock.end() :].strip()}".strip(" ,")
    return day, seconds, "UTC" if clock["sign"] or zone in _UTC else zone


def _midnights(days: list[str], day_first: bool) -> Floats:
    """Return the seconds since 1970 at which some days start, or NaN. A day with no year is none."""
    seconds = np.full(len(days), np.nan)
    for index, day in enumerate(days):
        with contextlib.suppress(ValueError, OverflowError):
            if short := _DAY_AND_MONTH.fullmatch(day):
                first, second, year = int(short[1]), int(short[3]), int(short[4])
                month_and_day = (second, first) if day_first else (first, second)
                start = pd.Timestamp(year + 2000 * (year < 100), *month_and_day)
                seconds[index] = start.timestamp()
            elif re.search(r"(19|20)\d\d|^\d\d?-[A-Za-z]{3}-\d\d$", day) and not is_number(day):
                seconds[index] = pd.Timestamp(day).timestamp()
    return seconds


def _seconds(moments: pd.Series | pd.DatetimeIndex) -> Floats:
    return np.array((moments - _EPOCH) / pd.Timedelta(seconds=1), np.float64)
