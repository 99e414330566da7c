"""Evidence that an engineer can check, and advice graded as T/JES 013 6.7.2.6 c asks."""

from packwatch.core.events import FaultKind
from packwatch.prediction.faults.diagnosis import (
    LAGGING_SHARE,
    is_contradicted,
    is_missing,
    is_stuck,
)
from packwatch.prediction.faults.records import Row
from packwatch.prediction.faults.shapes import FEWEST_ZONES

GRADES = ("mild", "moderate", "severe")
_URGENCY = (
    "Mild: inspect this pack more often, and cycle it more gently.",
    "Moderate: reduce the current, check the cooling, and plan to repair or replace the module.",
    "Severe: shut the pack down or move its load to a backup supply, and repair it first.",
)
_CHECKS = {
    FaultKind.RESISTANCE_RISE: "Measure the cell's resistance and its terminals; "
    "replace the module if the cell itself is the cause.",
    FaultKind.LOOSE_CONNECTION: "Look for heat at the cell's terminals under load, "
    "then isolate the pack and tighten them to the maker's torque.",
    FaultKind.SELF_DISCHARGE: "Check that its balancer is not stuck on. If it is not, "
    "suspect an internal short and replace the module.",
    FaultKind.IMBALANCE: "Balance the pack at full charge, and see whether the offset returns.",
    FaultKind.CAPACITY_LOSS: "Discharge less deeply, test the cell's capacity, "
    "and replace the module if the loss is confirmed.",
    FaultKind.VOLTAGE_DRIFT: "Compare the reading with a meter at the terminals. If they agree, "
    "test the cell; if not, repair the measuring channel.",
    FaultKind.TEMPERATURE_ANOMALY: "Check the cooling, the terminals and the cells near the probe.",
    FaultKind.SENSOR_FAULT: "Check the sense wire and the measuring channel with a meter; "
    "until then the cell's voltage protection cannot be relied on.",
    FaultKind.UNKNOWN: "Inspect the cells, their terminals and their sense wires.",
}
_CHECK_PROBE = "Check the probe and its wire; until then its cells have no thermal protection."


def advice(kind: FaultKind, grade: int, *, of_probe: bool) -> str:
    broken_probe = of_probe and kind == FaultKind.SENSOR_FAULT
    return f"{_URGENCY[grade]} {_CHECK_PROBE if broken_probe else _CHECKS[kind]}"


def outlook(days: float | None) -> str:
    if days is None:
        return ""
    when = "within a day or two" if days < 2 else f"in about {days:.0f} days"
    return f" At this pace and duty, a threshold trips {when}."


def probe_evidence(kind: FaultKind, probe: Row, alone: bool) -> str:
    reference = "the ambient air" if alone else "the median probe"
    if kind == FaultKind.SENSOR_FAULT and probe["missing_h"]:
        return f"has given no possible reading for {probe['missing_h']:.0f} h"
    if kind == FaultKind.SENSOR_FAULT:
        return (
            f"has read the same for {probe['stuck_h']:.0f} h, "
            f"while {reference} moved by {probe['stuck_c']:.1f} °C"
        )
    return (
        f"reads {probe['above_c']:+.1f} °C against {reference}, "
        f"{probe['excess_c']:+.1f} °C against what is usual for it at this load"
    )


def cell_evidence(kind: FaultKind, cell: Row, capacity_ah: float) -> str:
    """What follows the cell's name in a sentence."""
    match kind:
        case FaultKind.RESISTANCE_RISE | FaultKind.LOOSE_CONNECTION:
            loose = kind == FaultKind.LOOSE_CONNECTION
            return (
                f"has {cell['resistance_pct']:+.0f} % resistance against the median cell, "
                f"{cell['resistance_change_pct']:+.0f} points against its own past"
            ) + (f", and it comes and goes by {cell['flicker_pct']:.0f} points" if loose else "")
        case FaultKind.SELF_DISCHARGE | FaultKind.IMBALANCE | FaultKind.CAPACITY_LOSS:
            return _charge_evidence(kind, cell, capacity_ah / 100)
        case FaultKind.VOLTAGE_DRIFT:
            return (
                f"reads {cell['offset_mv']:+.0f} mV against the median cell at any current and "
                f"SOC, {cell['offset_change_mv']:+.0f} mV against its own past, "
                f"changing by {cell['offset_mv_per_day']:+.1f} mV a day"
            ) + (", which the pack voltage does not confirm" if is_contradicted(cell) else "")
        case FaultKind.SENSOR_FAULT:
            return _sensor_evidence(cell)
    return (
        f"has moved {cell['offset_change_mv']:+.0f} mV against its own past, and strays by "
        f"{cell['misfit_mv']:.0f} mV in a way that neither current nor SOC explains"
    )


def _charge_evidence(kind: FaultKind, cell: Row, ah_per_pct: float) -> str:
    what, size_pct, pace_pct = "charge", cell["lost_charge_pct"], cell["lost_charge_pct_per_day"]
    if kind == FaultKind.CAPACITY_LOSS:
        what, size_pct, pace_pct = (
            "capacity",
            cell["lost_capacity_pct"],
            cell["lost_capacity_pct_per_day"],
        )
    # A cell that stays on the plateau shows only that it lacks something.
    if cell["fit_zones"] < FEWEST_ZONES and cell["top_lag_share"] > LAGGING_SHARE:
        return (
            f"fails to climb {min(cell['top_lag_share'], 1):.0%} of the top knee with the others; "
            "how much it lacks will show at the next discharge"
        )
    amount = f"about {_rounded(abs(size_pct) * ah_per_pct)} Ah ({abs(size_pct):.0f} %)"
    if not cell["fit_is_change"]:
        return f"has {amount} {'less' if size_pct > 0 else 'more'} {what} than the median cell"
    # The fit rests on the last cycles, so it trails a loss that grows.
    change = f"lost {amount} or more" if size_pct > 0 else f"gained {amount}"
    text = f"has {change} of {what} against its neighbours"
    if kind != FaultKind.IMBALANCE and pace_pct > 0:
        text += f", and loses {_rounded(pace_pct * ah_per_pct)} Ah a day"
    return text


def _rounded(value: float) -> str:
    """To two figures, which is as well as it is known."""
    return f"{float(f'{value:.2g}'):g}"


def _sensor_evidence(cell: Row) -> str:
    if is_missing(cell):
        return (
            f"has no reading in {cell['missing_pct']:.0f} % of the last day's rows, "
            f"and an impossible one in {cell['impossible_pct']:.0f} %"
        )
    if is_stuck(cell):
        return (
            f"has read the same for at least {cell['stuck_h']:.1f} h, "
            f"while the other cells moved by {cell['stuck_mv']:.0f} mV"
        )
    if is_contradicted(cell) and cell["sensor_score"] < 1:
        return (
            f"has moved {cell['offset_change_mv']:+.0f} mV against its own past, and the sum of "
            f"the cells {cell['pack_gap_mv']:+.0f} mV against the pack voltage"
        )
    return (
        f"reads {cell['offset_mv']:+.0f} mV against the median cell, and jumps by "
        f"{cell['noise_mv']:.1f} mV between rows while the pack is steady"
    )
