"""Users' text: decoding their files, and keeping it text in ours."""

import codecs
import re

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EVIDENCE_BYTES = 20_000
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file from its first bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(odd_zeros - even_zeros) > len(head) // 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        decoded = head.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f]", decoded)) >= 5 * decoded.count("\ufffd"):
            return "utf-8"  # with a damaged byte, which the reader will report
        lines = [line for line in head.splitlines() if not line.isascii()]
        return _code_page(b"\n".join(lines)[:_EVIDENCE_BYTES] + b"\n")
    return "utf-8"


def _code_page(text: bytes) -> str:
    # A log has too few words for statistics alone, which take "°C" for a Chinese character.
    if _is_simplified_chinese(text):
        return "gb18030"
    if not re.search(rb"[\x80-\xff]{4}", text):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(text, cp_isolation=["gb18030", "big5", "cp1251", "cp1252"]).best()
    return match.encoding if match else "cp1252"


def _is_simplified_chinese(text: bytes) -> bool:
    decoded = text.decode("gb18030", errors="replace")
    # Two accented letters within a Western word can pass for one character.
    outside_words = re.sub(r"(?<=[A-Za-z])[\u4e00-\u9fff](?=[a-z])", "\ufffd", decoded)
    wide = re.sub(r"[\x00-\x7f]", "", outside_words)
    common = len(wide.encode("gb2312", errors="ignore")) // 2
    return common >= 0.8 * len(wide)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a CSV field as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def quoted(text: object, longest: int = 60) -> str:
    """Show a user's value in a message: short, and with no control characters."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)[: longest + 1])
    return f'"{shown[:longest]}…"' if len(shown) > longest else f'"{shown}"'
