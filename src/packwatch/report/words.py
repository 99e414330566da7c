"""Text in the reader's language.

Code and templates are written in English. `catalogues/NAME.zh.toml` maps each English text of one
page to its Chinese, with the same `{fields}`.
"""

import tomllib
from functools import cache
from importlib.resources import files

from packwatch.core.language import Language


@cache
def catalogue(name: str, lang: Language) -> dict[str, str]:
    if lang == "en":
        return {}
    file = files("packwatch.report") / "catalogues" / f"{name}.{lang}.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))


class Words:
    """By custom it is named `_`, as in `_("Cell {number}", number=7)`."""

    def __init__(self, lang: Language, *catalogues: str) -> None:
        self.lang = lang
        self._texts = {
            english: text
            for name in ("common", *catalogues)
            for english, text in catalogue(name, lang).items()
        }

    def __call__(self, english: str, /, **fields: object) -> str:
        """What no catalogue holds stays English, which is better than no report."""
        text = self._texts.get(english, english)
        return text.format(**fields) if fields else text

    def count(self, number: int, one: str, many: str) -> str:
        """As in `_.count(3, "{n} pack", "{n} packs")`. Only the plural needs a translation."""
        return self(one if number == 1 and many not in self._texts else many, n=f"{number:,}")

    def listed(self, items: list[str]) -> str:
        return ("、" if self.lang == "zh" else ", ").join(items)

    def number(self, value: float | None, decimals: int = 1) -> str:
        if value is None or value != value:
            return self("not yet known")
        return f"{value:z,.{decimals}f}"
