"""English text that can be put into another language later, as one run makes every report."""

from collections.abc import Mapping

from markupsafe import Markup, escape

from packwatch.report.words import Words


class Phrase(str):
    """A field that is text but no phrase is a quotation, such as a name, and is not translated."""

    english: str
    fields: Mapping[str, object]

    def __new__(cls, english: str, /, **fields: object) -> "Phrase":
        phrase = super().__new__(cls, english.format(**fields))
        phrase.english, phrase.fields = english, fields
        return phrase


# The name by which the texts that need a translation are found.
_ = Phrase


def as_text(text: str, words: Words) -> str:
    if not isinstance(text, Phrase):
        return text
    fields = {k: as_text(v, words) if isinstance(v, str) else v for k, v in text.fields.items()}
    return words(text.english, **fields)


def as_html(text: str, words: Words) -> Markup:
    if not isinstance(text, Phrase):
        return Markup('<span class="name">{}</span>').format(text)
    fields = {k: as_html(v, words) if isinstance(v, str) else v for k, v in text.fields.items()}
    return escape(words(text.english)).format(**fields)
