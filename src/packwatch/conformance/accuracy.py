"""The accuracy rows of T/JES 013 6.3, which are stricter than the limits that the gate applies."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from packwatch.conformance.checks import TJES, Bound, Check
from packwatch.conformance.figures import POINTS, Row, figure_rows
from packwatch.conformance.phrase import Phrase, _
from packwatch.conformance.subject import Subject
from packwatch.datasets.replay import pack_of
from packwatch.datasets.simulator.hardware import draw_hardware
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import Duty, PackPlan, derive_seed
from packwatch.estimation.estimator import Estimator
from packwatch.evaluation.scores.state import on_plateau, settled_rows
from packwatch.telemetry.schema import Samples

_PACKS_PER_DUTY = 6
_DAYS = 21
_FULL_SCALE_A = 200.0  # where GB/T 34131 Table 1 goes from an absolute error to a relative one


class Bench(NamedTuple):
    """What the evaluation has no truth for."""

    packs: pd.DataFrame
    cells: pd.DataFrame  # at the last sample, the only one at which the simulator gives their truth


def _plans() -> Iterator[PackPlan]:
    for duty, index in product(get_args(Duty), range(_PACKS_PER_DUTY)):
        share = index / _PACKS_PER_DUTY
        yield PackPlan(
            seed=derive_seed(index, f"conformance {duty}"),
            duty=duty,
            days=_DAYS + share,
            period_s=120,
            start_soh_pct=84 + 24 * share,
        )


def run_bench() -> Bench:
    packs, cells = [], []
    for plan in _plans():
        hardware = draw_hardware(plan)
        device = simulate_pack(plan, hardware)
        samples, estimator = Samples.from_frame(device.table), Estimator(pack_of(device))
        current_a = estimator.update(samples).columns["corrected_current_a"]
        error_a = np.abs(current_a - device.truth["current_a"].to_numpy())
        packs.append(
            {
                "current_error_a": np.percentile(error_a[settled_rows(samples.time_ns)], 95),
                **{name: each["value"] for name, each in estimator.ocv_balance().items()},
            }
        )
        cells.append(
            pd.DataFrame(estimator.cell_table()).assign(
                true_soc_pct=100 * hardware.cells["soc"].clip(0, 1),
                true_soh_pct=100 * hardware.cells["capacity_ah"] / hardware.nameplate_ah,
            )
        )
    return Bench(pd.DataFrame(packs), pd.concat(cells, ignore_index=True))


def _simulated(clause: str, name: str, title: Phrase) -> Check:
    return Check(f"{TJES} {clause}", name, title, "simulated")


def _worst_pack(check: Check, bound: Bound, values: "pd.Series[float]", note: Phrase) -> Check:
    basis = _(
        "The worst of {n} healthy packs, six in each duty, after {days} days; {within} are within"
        " the limit.",
        n=len(values),
        days=_DAYS,
        within=sum(map(bound.met_by, values)),
    )
    return check.within(bound, values.max(skipna=False), basis, note)


def _current(bench: Bench) -> Check:
    return _worst_pack(
        _simulated("6.3.1", "current_error_pct", _("Error of the corrected current, P95")),
        Bound("≤", 0.5, "%"),
        100 * bench.packs["current_error_a"] / _FULL_SCALE_A,
        _("The clause does not say of what; this is a share of a full scale of 200 A."),
    )


def _open_circuit_voltage(bench: Bench) -> Iterator[Check]:
    note = _(
        "It is the estimate between the knees, and depends on the cells as much as the software."
    )
    for name, title, bound in (
        ("module_spread_mv", _("OCV spread within a module"), Bound("≤", 30, "mV")),
        ("pack_spread_mv", _("OCV spread within the pack"), Bound("≤", 50, "mV")),
        ("growth_mv_per_month", _("Growth of the OCV spread in a month"), Bound("<", 10, "mV")),
    ):
        yield _worst_pack(_simulated("6.3.2", f"ocv_{name}", title), bound, bench.packs[name], note)


def _cell_soc(bench: Bench) -> Iterator[Check]:
    cells = bench.cells
    error = (cells["soc_pct"] - cells["true_soc_pct"]).abs().to_numpy()
    plateau = on_plateau(cells["true_soc_pct"].to_numpy())
    for name, title, limit, errors in (
        ("off", _("Cell SOC error off the plateau, P95"), 3, error[~plateau]),
        ("on", _("Cell SOC error on the plateau, P95"), 5, error[plateau]),
    ):
        basis = _("{n} cells; the largest error is {most:.1f}.", n=len(errors), most=errors.max())
        check = _simulated("6.3.3", f"cell_soc_p95_{name}_plateau_points", title)
        yield check.within(Bound("≤", limit, POINTS), float(np.percentile(errors, 95)), basis)


def _cell_health(bench: Bench) -> Iterator[Check]:
    cells = bench.cells
    error = (cells["soh_pct"] - cells["true_soh_pct"]).abs().dropna()
    basis = _(
        "{known} of {n} cells have an SOH by then; the others have not been cycled deeply enough.",
        known=len(error),
        n=len(cells),
    )
    check = _simulated("6.3.5", "cell_soh_max_points", _("Cell SOH error, largest"))
    yield check.within(Bound("≤", 3, POINTS), error.max(), basis)
    check = _simulated("6.3.5", "cell_resistance", _("Cells whose resistance is computed"))
    yield check.within(Bound("=", len(cells)), int((cells["resistance_mohm"] > 0).sum()))


def _with_figure(
    subject: Subject, checks: Iterator[Check], name: str, label: Phrase
) -> list[Check]:
    """Shows another figure of the same source beside each."""
    others = {each.source: each.value for each in subject.figures(name) if each.value is not None}
    return [
        check.noting(_("{label}: {value:,.2f} {unit}", label=label, value=value, unit=check.unit))
        if (value := next((v for s, v in others.items() if s == check.source), None)) is not None
        else check
        for check in checks
    ]


def accuracy_checks(subject: Subject) -> Iterator[Check]:
    def evaluated(clause: str, row: Row, beside: str, label: Phrase) -> Iterator[Check]:
        rows = figure_rows(subject, f"{TJES} {clause}", row)
        for check in _with_figure(subject, rows, beside, label):
            yield replace(check, name=f"pack_{check.name}")

    bench, five_points = run_bench(), Bound("≤", 5, POINTS)
    yield _current(bench)
    yield from _open_circuit_voltage(bench)
    for row in (
        Row("soc_p95_off_plateau_points", _("Pack SOC error off the plateau, P95"), five_points),
        Row("soc_p95_on_plateau_points", _("Pack SOC error on the plateau, P95"), five_points),
    ):
        yield from evaluated("6.3.3", row, "soc_max_points", _("Largest, on or off the plateau"))
    yield from _cell_soc(bench)
    title = _("Temperature five minutes ahead, mean error")
    row = Row("temperature_mae_c", title, Bound("≤", 0.5, "°C"))
    yield from evaluated("6.3.4", row, "temperature_p95_c", _("95th percentile"))
    row = Row("soh_max_points", _("Pack SOH error, largest"), Bound("≤", 3, POINTS))
    yield from evaluated("6.3.5", row, "soh_p99_points", _("99th percentile"))
    yield from _cell_health(bench)
