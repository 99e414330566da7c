"""Evidence that an engineer can check, and advice graded as T/JES 013 6.7.2.6 c asks."""

from packwatch.core.events import FaultKind
from packwatch.prediction.faults.diagnosis import (
    LEFT_BEHIND_SHARE,
    is_contradicted,
    is_missing,
    is_stuck,
)
from packwatch.prediction.faults.records import Row

GRADES = ("mild", "moderate", "severe")
_URGENCY = (
    "Mild: inspect this pack more often.",
    "Moderate: reduce the current and plan the repair.",
    "Severe: move the load to a backup supply and repair before further use.",
)
# A cell that stays on the plateau shows only the least that it lacks.
_LAGGING = "; it stays behind as the others fill, so it may lack far more"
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


def advice(kind: FaultKind, grade: int) -> str:
    return f"{_URGENCY[grade]} {_CHECKS[kind]}"


def probe_evidence(probe: Row, alone: bool) -> str:
    reference = "the ambient air" if alone else "the median probe"
    return (
        f"reads {probe['above_c']:+.1f} °C against {reference}, "
        f"{probe['excess_c']:+.1f} °C against what is usual for it at this load"
    )


def cell_evidence(kind: FaultKind, cell: Row, capacity_ah: float) -> str:
    """What follows the cell's name in a sentence."""
    ah_per_pct = capacity_ah / 100
    match kind:
        case FaultKind.RESISTANCE_RISE | FaultKind.LOOSE_CONNECTION:
            loose = kind == FaultKind.LOOSE_CONNECTION
            return (
                f"has {cell['resistance_pct']:+.0f} % resistance against the median cell, "
                f"{cell['resistance_change_pct']:+.0f} points against its own past"
            ) + (f", and it comes and goes by {cell['flicker_pct']:.0f} points" if loose else "")
        case FaultKind.SELF_DISCHARGE | FaultKind.IMBALANCE | FaultKind.CAPACITY_LOSS:
            growth = max(cell["top_pct_per_day"], cell["bottom_pct_per_day"])
            return (
                f"holds {-cell['top_deficit_pct'] * ah_per_pct:+.3g} Ah against the median cell "
                f"near full and {-cell['bottom_deficit_pct'] * ah_per_pct:+.3g} Ah near empty, "
                f"changing by {-growth * ah_per_pct:+.2g} Ah a day"
            ) + (_LAGGING if cell["top_lag_share"] > LEFT_BEHIND_SHARE else "")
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
