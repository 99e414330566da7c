"""The languages of reports and advice."""

from typing import Literal, get_args

from packwatch.core.errors import InputError
from packwatch.core.text import quoted

Language = Literal["en", "zh"]
LANGUAGES: tuple[Language, ...] = get_args(Language)


def language(name: object, place: str = "lang") -> Language:
    """Also takes a locale's spelling, such as `zh-CN` or `en_GB.UTF-8`."""
    code = str(name).strip().lower().replace("_", "-").partition("-")[0]
    for known in LANGUAGES:
        if known == code:
            return known
    raise InputError(place, f"there are no reports in {quoted(name)}", "Use en or zh")
