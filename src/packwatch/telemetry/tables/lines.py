"""A text file in any encoding, as pieces of UTF-8 that end at a line's end."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.text import detect_encoding
from packwatch.telemetry.tables.limits import MAX_LINE_BYTES, check_line

PIECE_BYTES = 4 * 2**20
_HEAD_BYTES = 2**16
_LINES_IN_A_FIELD = 100


class TextFile:
    def __init__(self, path: Path, place: str, encoding: str | None) -> None:
        self.path, self.place = path, place
        self.notes: list[str] = []
        self._guessed = encoding is None
        if encoding is None:
            with path.open("rb") as file:
                encoding = self._guess(file.read(_HEAD_BYTES))
        self._encoding = codecs.lookup(encoding).name

    def _guess(self, raw: bytes) -> str:
        encoding = detect_encoding(raw)
        note = f'The text was read as {encoding} (setting "encoding").'
        if not encoding.startswith("utf") and note not in self.notes:
            self.notes.append(note)
        return encoding

    def _utf8(self, size: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding)()
        only_ascii_so_far = self._guessed and self._encoding == "utf-8"
        with self.path.open("rb") as file:
            while raw := file.read(size):
                if only_ascii_so_far and raw.isascii():
                    yield raw
                    continue
                if only_ascii_so_far:
                    decoder = codecs.getincrementaldecoder(self._guess(raw))()
                    only_ascii_so_far = False
                try:
                    yield decoder.decode(raw).replace("\ufeff", "").encode()
                except UnicodeError as error:
                    cause = f"it is not text in one encoding ({error})"
                    raise InputError(
                        self.place, cause, 'Save it as UTF-8, or set "encoding"'
                    ) from None

    def pieces(self, size: int | None = None) -> Iterator[bytes]:
        """Lines end with a line feed, whatever they ended with; only the last may lack one."""
        rest = b""
        for raw in self._utf8(size or PIECE_BYTES):
            text = rest + raw
            # A carriage return at the very end may be the first half of a pair.
            held = b"\r" if text.endswith(b"\r") else b""
            if b"\r" in text:
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._check_lines(text)
            end = _last_row_end(text)
            rest = text[end:] + held
            if end:
                yield text[:end]
        if rest:
            yield rest.replace(b"\r", b"\n")

    def _check_lines(self, text: bytes) -> None:
        start = 0
        while len(text) - start > MAX_LINE_BYTES:
            end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
            if end < 0:
                check_line(self.place, len(text) - start)
            start = end + 1


def _last_row_end(text: bytes) -> int:
    """Where the last whole row ends: not inside quotes, unless they never close."""
    last = end = text.rfind(b"\n") + 1
    if b'"' not in text:
        return last
    quotes = text.count(b'"', 0, end)
    for _ in range(_LINES_IN_A_FIELD):
        if quotes % 2 == 0:
            return end
        earlier = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', earlier, end)
        end = earlier
    return last
