"""Limits on what is read, set above real use."""

from packwatch.core.errors import InputError

MAX_COLUMNS = 5_000
MAX_LINE_BYTES = 1_000_000
MAX_FILES = 100_000
MAX_ARCHIVE_DEPTH = 3
MAX_UNPACKED_BYTES = 50 * 10**9
MAX_PACKING_RATIO = 500  # logs pack by 5 to 50
ALWAYS_UNPACKED_BYTES = 100 * 10**6  # the ratio applies only above this
MAX_WHOLE_FILE_BYTES = 500 * 10**6  # for formats that cannot be read in pieces
MAX_SHEET_CELLS = 50 * 10**6


def check_columns(place: str, count: int) -> None:
    if count > MAX_COLUMNS:
        cause = f"it has {count:,} columns, and the limit is {MAX_COLUMNS:,}"
        raise InputError(place, cause, "Export one row for each sample, and fewer columns")


def check_line(place: str, length: int) -> None:
    if length > MAX_LINE_BYTES:
        cause = f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
        raise InputError(place, cause, "Check that this is a table, with one row on each line")


def check_whole_file(place: str, size: int) -> None:
    if size > MAX_WHOLE_FILE_BYTES:
        cause = f"it holds more than the {MAX_WHOLE_FILE_BYTES // 10**6} MB allowed for its format"
        raise InputError(place, cause, "Save it as CSV or Parquet")
