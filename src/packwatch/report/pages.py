"""HTML from templates, with all text escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_UNITS = {"pct": "%", "s": "s", "v": "V"}


def number(value: float | None, decimals: int = 1) -> str:
    return "not yet known" if value is None else f"{value:,.{decimals}f}"


def words(name: str | None) -> str:
    return "not yet known" if name is None else name.replace("_", " ")


def label(name: str) -> str:
    """`longest_gap_s` as "Longest gap, s"."""
    start, _, last = name.rpartition("_")
    text = f"{words(start)}, {_UNITS[last]}" if last in _UNITS else words(name)
    return (text[0].upper() + text[1:]).replace("Soc ", "SOC ")


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("packwatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, words=words, label=label)
    return environment.get_template(template).render(values)
