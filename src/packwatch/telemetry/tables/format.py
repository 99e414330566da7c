"""The settings that override each guess about how a table is written."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from packwatch.core.settings import Settings

DateOrder = Literal["day_first", "month_first", "year_first"]
NUMBER_TIME_FORMATS = (
    *("epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "spreadsheet"),
    *("elapsed_ms", "elapsed_s", "elapsed_min", "elapsed_h"),
)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)


def time_zone(name: str) -> tzinfo:
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    return ZoneInfo(name)


class TableFormat(Settings):
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(None, ge=1)
    sheet: str | None = None
    time_format: str | None = None
    date_order: DateOrder | None = None
    year: int | None = Field(None, ge=1970, le=2200)  # of the first row, where times have none
    start_time: datetime | None = None  # the moment from which elapsed times count
    timezone: str | None = None  # of the times that name no zone

    @property
    def separator_character(self) -> str | None:
        return self.separator and _SEPARATOR_NAMES.get(self.separator, self.separator)

    @field_validator("separator", mode="before")
    @classmethod
    def _one_character(cls, value: object) -> object:
        if not isinstance(value, str) or value in _SEPARATOR_NAMES:
            return value
        if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
            raise ValueError('it should be one character, "tab" or "space"')
        return {"\t": "tab", " ": "space"}.get(value, value)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except LookupError:
            raise ValueError("it should name an encoding, such as utf-8, gbk or cp1252") from None
        return value

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, value: str | None) -> str | None:
        if value is not None and "%" not in value and value not in NUMBER_TIME_FORMATS:
            names = ", ".join(NUMBER_TIME_FORMATS)
            raise ValueError(f'it should be a pattern such as "%d/%m/%Y %H:%M", or one of {names}')
        return value

    @field_validator("start_time")
    @classmethod
    def _recent_start(cls, value: datetime | None) -> datetime | None:
        if value is not None and not 1970 <= value.year <= 2200:
            raise ValueError("it should lie between the years 1970 and 2200")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is None:
            return None
        if value.upper() in ("UTC", "Z"):
            return "UTC"
        try:
            zone = time_zone(value)
        except (KeyError, ValueError, OSError):
            raise ValueError('it should be a zone such as Asia/Shanghai, UTC or "+08:00"') from None
        if isinstance(zone, timezone):
            return datetime(2000, 1, 1, tzinfo=zone).isoformat()[-len("+00:00") :]
        return value
