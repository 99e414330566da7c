"""Finished English sentences, told again in the reader's language.

Evidence, advice and notes are made in English far below the reports, and reach them through saved
states and from gateways. So they are recognised here, sentence by sentence, by the keys of the
catalogues. A key has no full stop, and its fields say what they match:

    {name}         a number or a single word, kept as it is
    {name:text}    anything, kept as it is
    {name:phrase}  another key
    {name:any}     another key, or else anything
    {name:list}    several of those, between semicolons, "and" or "or"
    {name:term}    a kind or a grade, such as cell_overvoltage
    {name:placed}  any place, a colon and another key
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from string import Formatter
from typing import Any

from packwatch.core.language import Language
from packwatch.report.terms import term
from packwatch.report.words import Words, catalogue

CATALOGUES = ("findings", "readers", "operation", "verdicts")
_QUOTATION_OR_STOP = re.compile(r'"[^"]*"|\. ')
_BETWEEN_ITEMS = re.compile(r'("[^"]*")|(; | and | or )')
_JOINTS = {"; ": "；", " and ": "，", " or ": " 或 "}
# No sentence of ours is longer or nests deeper, and a gateway's text must not cost much time.
_LONGEST_SENTENCE, _DEEPEST, _MOST_COLONS = 2000, 7, 3


@dataclass(frozen=True)
class _Form:
    pattern: re.Pattern[str]
    words: list[str]  # what lies between the fields
    kinds: dict[str, str]
    translation: str


def _form(english: str, translation: str) -> _Form:
    pattern, words, kinds = "", [], {}
    for literal, name, kind, _ in Formatter().parse(english):
        pattern += re.escape(literal)
        words.append(literal.lower())
        if name:
            kinds[name] = kind or "text"
            pattern += f"(?P<{name}>.+?)" if kind else rf"(?P<{name}>\S+?)"
    return _Form(re.compile(pattern, re.IGNORECASE | re.DOTALL), words, kinds, translation)


@cache
def _forms(lang: Language) -> list[_Form]:
    """The most exact first."""
    forms = (_form(*entry) for name in CATALOGUES for entry in catalogue(name, lang).items())
    return sorted(forms, key=lambda form: -sum(map(len, form.words)))


def _field(text: str, kind: str, lang: Language, depth: int) -> str | None:
    if kind == "text":
        return text
    if kind == "term":
        return term(Words(lang, "terms"), text)
    if kind == "placed":
        colons = list(re.finditer(": ", text))[:_MOST_COLONS]
        cuts = ((text[: at.start()], text[at.end() :]) for at in colons)
        causes = ((place, _phrase(cause, lang, depth)) for place, cause in cuts)
        return next((f"{_phrase(at, lang, depth) or at}：{why}" for at, why in causes if why), None)
    if kind == "list":
        items = _BETWEEN_ITEMS.sub(lambda found: found[1] or f"\0{found[2]}\0", text).split("\0")
        return "".join(_JOINTS.get(item) or _phrase(item, lang, depth) or item for item in items)
    return _phrase(text, lang, depth) or (text if kind == "any" else None)


@lru_cache(maxsize=4096)
def _phrase(text: str, lang: Language, depth: int = 0) -> str | None:
    if len(text) > _LONGEST_SENTENCE or depth > _DEEPEST:
        return None
    lower = text.lower()
    for form in _forms(lang):
        if all(words in lower for words in form.words) and (found := form.pattern.fullmatch(text)):
            fields = {n: _field(found[n], kind, lang, depth + 1) for n, kind in form.kinds.items()}
            if None not in fields.values():
                return form.translation.format(**fields)
    return None


def sentences(text: str) -> Iterator[str]:
    start = 0
    for found in _QUOTATION_OR_STOP.finditer(text):
        if found[0] == ". ":
            yield text[start : found.start() + 1]
            start = found.end()
    yield text[start:]


def retell(text: str, lang: Language) -> str:
    """A sentence that no catalogue knows, such as a person's own words, stays as it is."""
    if lang == "en":
        return text
    told = []
    for sentence in sentences(text):
        known = _phrase(sentence.removesuffix("."), lang)
        told.append(known + "。" * sentence.endswith(".") if known else f"{sentence} ")
    return "".join(told).removesuffix(" ")


def retold(record: dict[str, Any], lang: Language, *keys: str) -> dict[str, Any]:
    return record | {key: retell(record[key], lang) for key in keys}
