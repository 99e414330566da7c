"""The events that rules raise."""

import numpy as np

from packwatch.core.events import Action, Event
from packwatch.protection.signals import Signal
from packwatch.protection.trips import Bars, Rule
from packwatch.telemetry.schema import Pack, Samples

STALE_DATA = "stale_data"


def _order(action: Action, bars: Bars) -> str:
    if action == "monitor":
        return "Watch the pack more closely."
    verb = "Stop" if action == "stop" else "Limit"
    return f"{verb} {'charge and discharge' if bars == 'both' else bars}."


def _cell_at_fault(signal: Signal, pack: Pack, sample: Samples) -> int | None:
    cell_v = sample.cell_v[0]
    if pack.extremes_only:
        return None
    if signal is Signal.HIGHEST_CELL_V:
        column = np.nanargmax(cell_v)
    elif signal is Signal.LOWEST_CELL_V:
        column = np.nanargmin(cell_v)
    elif signal is Signal.CELL_SPREAD_V:
        column = np.nanargmax(np.abs(cell_v - np.nanmedian(cell_v)))
    elif signal is Signal.MISSING_CELLS:
        column = np.argmax(np.isnan(cell_v))
    else:
        return None
    return pack.cell_numbers[column]


def trip_event(rule: Rule, pack: Pack, sample: Samples, reading: float, latched: bool) -> Event:
    signal, time_ns = rule.signal, int(sample.time_ns[0])
    advice = [_order(rule.action, rule.bars), rule.advice]
    if latched:
        advice.append("Inspect the pack: this does not clear by itself.")
    limit = f", {rule.trips_when} {signal.amount(rule.limit)}" if signal.unit else ""
    return Event(
        time_ns=time_ns,
        source="threshold",
        kind=rule.kind,
        state="raised",
        action=rule.action,
        evidence=f"The {signal.words} reads {signal.amount(reading)}{limit}.",
        advice=" ".join(filter(None, advice)),
        incident=f"{rule.name}-{time_ns // 1_000_000}",
        cell=_cell_at_fault(signal, pack, sample),
        details={
            "bars": rule.bars,
            "latched": latched,
            "signal": signal.name.lower(),
            "limit": rule.limit,
        },
    )


def stale_event(time_ns: int, action: Action, silent_s: float, cause: str) -> Event:
    return Event(
        time_ns=time_ns,
        source="threshold",
        kind=STALE_DATA,
        state="raised",
        action=action,
        evidence=f"There has been no sample for {silent_s:.0f} s: {cause.rstrip('.')}.",
        advice=f"{_order(action, 'both')} Check the link: only the BMS protects the pack now.",
        incident=f"{STALE_DATA}-{time_ns // 1_000_000}",
        details={"bars": "both", "latched": False},
    )


def gap_event(time_ns: int, gap_s: float) -> Event:
    """Known only afterwards, when nothing can be ordered any more, so it is a notice."""
    return Event(
        time_ns=time_ns,
        source="system",
        kind="data_gap",
        state="raised",
        action="monitor",
        evidence="The samples have a gap, in which the pack was not watched.",
        advice="Check the logger and its link, unless the pack was switched off.",
        incident=f"data_gap-{time_ns // 1_000_000}",
        details={"gap_s": round(gap_s, 3)},
    )
