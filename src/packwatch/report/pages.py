"""HTML from templates, with all text escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from packwatch.core.version import release_version
from packwatch.report.words import Words


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("packwatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["packwatch_version"] = release_version()
    return environment


def render(template: str, words: Words | None = None, /, **values: Any) -> str:
    """A template extends page.html, and has `words` as `_`."""
    page = _environment().get_template(template)
    return page.render(values, _=words or Words("en"))
