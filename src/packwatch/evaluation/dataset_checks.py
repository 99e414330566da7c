"""What T/JES 013 6.7.2.2 asks of a dataset."""

from collections import defaultdict

from packwatch.core.events import FaultKind
from packwatch.datasets.card import Card
from packwatch.evaluation.policy import Policy, Requirement
from packwatch.evaluation.verdict import Check

_NEEDED_SOURCES: dict[Requirement, set[str]] = {
    "field_data": {"field"},
    "laboratory_data": {"laboratory"},
    "synthetic_data": {"injected", "simulated"},
}


def _at_least(
    policy: Policy, name: Requirement, item: str, found: int, needed: int, shortfall: str
) -> Check:
    check = Check(
        name=name,
        outcome="pass",
        clause=f"T/JES 013 6.7.2.2 {item}",
        measured=found,
        limit=f"≥ {needed}",
    )
    if found >= needed:
        return check
    waiver = policy.waivers.get(name)
    return check.model_copy(
        update={"outcome": "waived" if waiver else "fail", "reason": waiver or shortfall}
    )


def dataset_checks(card: Card, policy: Policy) -> list[Check]:
    devices = [stored.info for stored in card.devices]
    checks = [
        _at_least(
            policy,
            name,
            "a",
            len({d.origin or d.device_id for d in devices if d.source in sources}),
            1,
            f"the dataset has no {' or '.join(sorted(sources))} device",
        )
        for name, sources in _NEEDED_SOURCES.items()
    ]
    cases = defaultdict(set)
    for device in devices:
        for fault in device.faults or []:
            cases[fault.kind].add(device.origin or device.device_id)
    rarest = min((k for k in FaultKind if k != FaultKind.UNKNOWN), key=lambda k: len(cases[k]))
    shortfall = f"too few independent cases of {rarest}"
    found, needed = len(cases[rarest]), policy.cases_per_fault_kind
    return [*checks, _at_least(policy, "fault_cases", "c", found, needed, shortfall)]
