"""Dates and times written as text, in the usual spellings."""

import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, NS_PER_S, Bools, Ints
from packwatch.telemetry.tables.format import DateOrder
from packwatch.telemetry.tables.table import as_mask

NS_PER_MIN = 60 * NS_PER_S
FIRST_YEAR, LAST_YEAR = 1970, 2200
_MONTHS = pa.array("jan feb mar apr may jun jul aug sep oct nov dec".split())  # noqa: SIM905
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d):?(\d\d)?"
_COLON_MILLISECONDS = r"(\d:\d\d:\d\d):(\d{3})$"
_SPELLING = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. 年]) ?"
    r"(?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月] ?(?P<third>\d{4}|\d{1,2})日?"
    r"(?:(?:,? +|[t/_日-])(?P<early_half>上午|下午)? ?"
    r"(?P<hour>\d{1,2})[:/.时-](?P<minute>\d{1,2})分?"
    r"(?:[:/.分-](?P<seconds>\d{1,2})(?:[.,](?P<fraction>\d{1,9}))?秒?)? ?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?)?$"
)


class Times(NamedTuple):
    ns: Ints  # since 1970; UTC where `zoned`, else on the log's own clock
    valid: Bools
    zoned: Bools


def calendar_ns(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Midnight of each date, and whether there is such a date."""
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0)
    valid &= days.astype("datetime64[M]") == months
    return days.astype(np.int64) * NS_PER_DAY, valid


class WrittenDates:
    """A column split into its parts, which can be read with the day or the month first."""

    def __init__(self, text: pa.Array) -> None:
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pa.array([unicodedata.normalize("NFKC", item) for item in text.to_pylist()])
        # Exports write ="..." or a leading apostrophe to keep a spreadsheet from converting it.
        text = pc.replace_substring_regex(pc.utf8_trim(text, "='\""), _COLON_MILLISECONDS, r"\1.\2")
        text = pc.replace_substring(text, "_", "-")
        text = pc.replace_substring_regex(pc.utf8_lower(text), _COMPACT, r"\1-\2-\3 \4:\5:0\6")
        text = pc.replace_substring_regex(text, r":0(\d\d)", r":\1")
        self._parts = pc.extract_regex(text.cast(pa.string()), _SPELLING)
        self._matched = as_mask(self._parts.is_valid())
        self._year_leads = self._length("first") == len("2024")
        self._month_leads, self._month_second = self._named("first"), self._named("second")
        self._year_leads &= ~self._month_leads
        settled = self._year_leads | self._month_leads | self._month_second
        self.needs_order: Bools = self._matched & ~settled
        self.dotted = bool(self._is("mark", ".")[self.needs_order].all())
        self._clock_ns, self._clock_valid = self._clock()

    def _text(self, part: str) -> pa.Array:
        return pc.struct_field(self._parts, part).fill_null("")

    def _is(self, part: str, text: str) -> Bools:
        return as_mask(pc.equal(self._text(part), text))

    def _length(self, part: str) -> Ints:
        return np.array(pc.utf8_length(self._text(part)), dtype=np.int64)

    def _named(self, part: str) -> Bools:
        return as_mask(pc.ascii_is_alpha(self._text(part)))

    def _number(self, part: str) -> Ints:
        text = self._text(part)
        digits = pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.int64())
        month = pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), _MONTHS).fill_null(-1)
        return np.array(digits, dtype=np.int64) + np.array(month, dtype=np.int64) + 1

    def _clock(self) -> tuple[Ints, Bools]:
        hour, minute, second = map(self._number, ("hour", "minute", "seconds"))
        valid = (hour < 24) & (minute < 60) & (second < 60)
        valid |= (hour == 24) & (minute == 0) & (second == 0)
        afternoon = self._is("half", "pm") | self._is("early_half", "下午")
        morning = self._is("half", "am") | self._is("early_half", "上午")
        hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
        fraction_ns = self._number("fraction") * 10 ** (9 - self._length("fraction"))
        offset_ns = self._number("zone_hour") * NS_PER_H + self._number("zone_minute") * NS_PER_MIN
        offset_ns[self._is("sign", "-")] *= -1
        ns = hour * NS_PER_H + minute * NS_PER_MIN + second * NS_PER_S + fraction_ns - offset_ns
        return ns, valid

    def read(self, order: DateOrder | None) -> Times:
        first, second, third = map(self._number, ("first", "second", "third"))
        year_leads = self._year_leads | (self.needs_order & (order == "year_first"))
        month_leads = self._month_leads | (self.needs_order & (order == "month_first"))
        year = np.where(year_leads, first, third)
        month = np.where(month_leads, first, second)
        day = np.where(year_leads, third, np.where(month_leads, second, first))
        ns, valid = calendar_ns(np.where(year < 100, year + 2000, year), month, day)
        valid &= self._matched & self._clock_valid & ~(self.needs_order & (order is None))
        return Times(ns + self._clock_ns, valid, self._length("utc") + self._length("sign") > 0)
