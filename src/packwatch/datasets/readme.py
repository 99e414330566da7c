"""A dataset's card, for people."""

import re
from collections.abc import Iterable, Sequence

from packwatch.datasets.card import Card, StoredDevice, fault_cases, split_counts
from packwatch.datasets.device import SOURCES, SPLITS

README_NAME = "README.md"
_DEVICE_HEADINGS = (
    *("Device", "Split", "Source", "Site", "Duty", "Cells", "Ah", "Rows", "Period, s"),
    *("Coverage, %", "Usable, %", "Life, cycles", "Faults"),
)


def _text(value: object) -> str:
    """Users' names stay text, and become no link, image or table cell."""
    text = "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
    return re.sub(r"([\\`*\[\]<>|&~#!]|\b_|_\b|:(?=//))", r"\\\1", " ".join(text.split()))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(map(_text, line))} |" for line in lines)


def _device_row(stored: StoredDevice, split: str) -> list[object]:
    info, quality = stored.info, stored.quality
    kinds = ", ".join(fault.kind for fault in info.faults or []) or "none"
    return [
        *(info.device_id, split, info.source, info.site, info.duty, info.cell_count),
        *(info.capacity_ah, stored.rows),
        *(getattr(quality, name, None) for name in ("period_s", "coverage_pct", "usable_rows_pct")),
        info.life_cycles,
        "not labelled" if info.faults is None else kinds,
    ]


def readme_of(card: Card) -> str:
    split_of = {name: split for split, names in card.splits.items() for name in names}
    by_source = ([source, *counts] for source, counts in split_counts(card).items())
    cases = fault_cases(card)
    by_kind = (
        [kind, *(sum(source in sources for sources in origins.values()) for source in SOURCES)]
        for kind, origins in cases.items()
    )
    parts = [
        f"# Dataset {_text(card.name)}, version {card.version}",
        *map(_text, card.credits),
        "## Devices of each source",
        _table(("Source", *SPLITS), by_source),
        "## Independent cases of each fault",
        _table(("Kind", *SOURCES), by_kind),
        "## Devices",
        _table(
            _DEVICE_HEADINGS, (_device_row(d, split_of[d.info.device_id]) for d in card.devices)
        ),
        "card.json has each device's labels and quality, and what was assumed in reading it.",
    ]
    return "\n\n".join(parts) + "\n"
