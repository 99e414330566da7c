"""What T/JES 013 6.7.2.2 asks of a dataset. The gate's `evidence` check covers its version."""

from collections.abc import Iterator
from typing import NamedTuple

from packwatch.core.events import FaultKind
from packwatch.core.text import quoted
from packwatch.datasets.card import Card, StoredDevice, fault_cases
from packwatch.datasets.device import UNSPECIFIED_DUTY, DeviceInfo, Split
from packwatch.evaluation.policy import Counted, Policy
from packwatch.evaluation.verdict import Check

_NEEDED_SOURCES: dict[Counted, set[str]] = {
    "field_data": {"field"},
    "laboratory_data": {"laboratory"},
    "synthetic_data": {"injected", "simulated"},
}
_AGEING_TASKS = {"soh", "rul"}


class _Count(NamedTuple):
    name: str
    item: str  # of the clause
    found: float
    needed: float
    shortfall: str


def _originals(devices: list[DeviceInfo]) -> set[str]:
    """All copies of one log are one device."""
    return {device.origin or device.device_id for device in devices}


def _in(card: Card, *splits: Split) -> list[DeviceInfo]:
    names = {name for split in splits for name in card.splits[split]}
    return [stored.info for stored in card.devices if stored.info.device_id in names]


def _coverage(card: Card, policy: Policy) -> Iterator[_Count]:
    devices = [stored.info for stored in card.devices]
    for name, sources in _NEEDED_SOURCES.items():
        found = len(_originals([device for device in devices if device.source in sources]))
        shortfall = f"the dataset has too few {' or '.join(sorted(sources))} devices"
        yield _Count(name, "a", found, policy.fewest_in_dataset.get(name, 1), shortfall)
    if any(_AGEING_TASKS & set(tasks) for tasks in policy.scores.values()):
        found = len(_originals([device for device in devices if device.life_cycles]))
        needed = policy.fewest_in_dataset.get("whole_lives", 1)
        shortfall = "too few devices are followed to their end of life"
        yield _Count("whole_lives", "a", found, needed, shortfall)
    # A bundle's scope claims every duty that it was trained on.
    claimed = {device.duty for device in _in(card, "train", "validation")}
    untested = claimed - {device.duty for device in _in(card, "test")}
    shortfall = f"no test device has the duty {', '.join(map(quoted, sorted(untested)))}"
    yield _Count("tested_duties", "a", len(claimed - untested), len(claimed), shortfall)


def _unseen(card: Card) -> _Count:
    tested = _originals(_in(card, "test"))
    shared = tested & _originals(_in(card, "train", "validation"))
    shortfall = (
        f"data of {quoted(min(shared))} is both learned from and tested on"
        if shared
        else "the test split is empty"
    )
    return _Count("unseen_test_devices", "b", len(tested - shared), len(tested) or 1, shortfall)


def _fault_cases(card: Card, policy: Policy) -> _Count:
    counts = {kind: len(cases) for kind, cases in fault_cases(card).items()}
    rarest = min(counts.keys() - {FaultKind.UNKNOWN}, key=lambda kind: (counts[kind], kind))
    shortfall = f"too few independent cases of {rarest}"
    return _Count("fault_cases", "c", counts[rarest], policy.cases_per_fault_kind, shortfall)


def _lacking(stored: StoredDevice) -> str | None:
    if stored.info.duty == UNSPECIFIED_DUTY:
        return "duty"
    if stored.quality is None or (stored.info.kind == "telemetry" and not stored.quality.period_s):
        return "sampling conditions"
    return None


def _metadata(card: Card) -> _Count:
    lacking = [(d.info.device_id, what) for d in card.devices if (what := _lacking(d))]
    shortfall = "".join(
        f"the card gives no {what} for {quoted(name)}" for name, what in lacking[:1]
    )
    return _Count("metadata", "d", len(card.devices) - len(lacking), len(card.devices), shortfall)


def _quality(card: Card, policy: Policy) -> _Count:
    usable_pct, name = min(
        (stored.quality.usable_rows_pct if stored.quality else 0.0, stored.info.device_id)
        for stored in card.devices
    )
    shortfall = f"only {usable_pct:g} % of the rows of {quoted(name)} are usable"
    return _Count("data_quality", "d", usable_pct, policy.usable_rows_pct, shortfall)


def _judge(count: _Count, policy: Policy) -> Check:
    short = count.found < count.needed
    waiver = next((why for name, why in policy.waivers.items() if name == count.name), None)
    return Check(
        name=count.name,
        outcome="pass" if not short else "waived" if waiver else "fail",
        clause=f"T/JES 013 6.7.2.2 {count.item}",
        measured=count.found,
        limit=f"≥ {count.needed:g}",
        reason=(waiver or count.shortfall) if short else None,
    )


def dataset_checks(card: Card, policy: Policy) -> list[Check]:
    counts = (
        *_coverage(card, policy),
        _unseen(card),
        _fault_cases(card, policy),
        _metadata(card),
        _quality(card, policy),
    )
    return [_judge(count, policy) for count in counts]
