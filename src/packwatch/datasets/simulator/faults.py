"""Faults: when they come, how they grow, and what they do to a cell or to its reading."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.events import FaultKind
from packwatch.datasets.simulator.hardware import Hardware
from packwatch.datasets.simulator.layout import EFFECT, Records, Row
from packwatch.datasets.simulator.plan import (
    DAYS_AFTER_FAILURE,
    DEVELOPMENT_DAYS,
    HEALTHY_DAYS,
    S_PER_DAY,
    S_PER_H,
    VARIANTS,
    FaultPlan,
    PackPlan,
    derive_seed,
    given_or,
    stream,
)

# Sizes at failure, for a severity of 1.
_ADDED_RESISTANCE = 2.0  # three times the healthy value
_CONTACT_RESISTANCE = 3.0
_CHARGE_DEFICIT = 0.15
_CAPACITY_LOSS = 0.20
_DRIFT_V = 0.05
_WARMING_C = 10.0
_NOISE_V = 0.03

_MOST_PROGRESS = 1.3  # a fault grows on after its failure, up to this
_ABRUPT_DAYS = (3.0, 7.0)
_ABRUPT_OFFSET_S = S_PER_H
_LOADED_C_RATE = 0.25
_NEED_CYCLING = ("under_load", "high")  # variants that a pack held full cannot have
_IMPOSSIBLE_V = (0.5, 5.0, 6.553)


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    variant: str
    cell_index: int
    onset_s: float
    failure_s: float
    severity: float
    abrupt: bool
    seed: int

    def progress(self, time_s: Floats) -> Floats:
        """0 up to the onset and 1 at failure, along a shape of the fault's own."""
        if self.abrupt:
            return (time_s > self.onset_s).astype(np.float64)
        return self.growth(time_s).clip(max=_MOST_PROGRESS)

    def growth(self, time_s: Floats) -> Floats:
        """Like `progress`, but it goes on after the failure at the mean rate before it."""
        rng = stream(self.seed, "shape")
        elapsed = ((time_s - self.onset_s) / (self.failure_s - self.onset_s)).clip(min=0)
        share = elapsed.clip(max=1)
        shape = rng.choice(["linear", "power", "exponential", "fitful"])
        if shape == "power":
            share = share ** rng.uniform(0.6, 2.5)
        elif shape == "exponential":
            rate = rng.uniform(1.5, 4)
            share = np.expm1(rate * share) / np.expm1(rate)
        elif shape == "fitful":
            levels = np.append(0, np.cumsum(rng.dirichlet(np.full(8, 0.7))))
            share = np.interp(share, np.linspace(0, 1, len(levels)), levels)
        return np.asarray(share + (elapsed - 1).clip(min=0))

    def episodes(self, time_s: Floats, mean_s: float, most_share: float) -> Bools:
        """When an intermittent fault shows. It does at its onset, then ever more often."""
        rng = stream(self.seed, "episodes")
        count = int(max(time_s[-1] - self.onset_s, 0) / mean_s * 1.5) + 10
        starts_s = self.onset_s + np.append(0, np.cumsum(rng.exponential(mean_s, count)))
        share = most_share * (0.1 + 0.9 * self.progress(starts_s))
        showing = rng.random(len(starts_s)) < share
        showing[0] = True
        return showing[np.searchsorted(starts_s, time_s) - 1] & (time_s > self.onset_s)


def _draw_fault(wanted: FaultPlan, plan: PackPlan, hardware: Hardware, seed: int) -> Fault:
    rng = stream(seed, "plan")
    last_day = plan.days - DAYS_AFTER_FAILURE[0]
    shortest, longest = _ABRUPT_DAYS if wanted.abrupt else DEVELOPMENT_DAYS
    longest = min(longest, last_day - given_or(wanted.onset_day, HEALTHY_DAYS))
    development = given_or(wanted.days_to_failure, shortest + rng.random() * (longest - shortest))
    latest = last_day - development
    earliest = max(HEALTHY_DAYS, plan.days - DAYS_AFTER_FAILURE[1] - development)
    onset_day = given_or(wanted.onset_day, earliest + rng.random() * (latest - earliest))

    cell_index = int(rng.integers(plan.cell_count))
    if wanted.kind == FaultKind.TEMPERATURE_ANOMALY:
        # Heat far from every probe leaves no trace in a log, so it starts at one or next to one.
        beside = rng.random() < 0.25 and len(hardware.probe_cells) < plan.cell_count
        cell_index = max(int(rng.choice(hardware.probe_cells)) - beside, 0)
    variants = VARIANTS[wanted.kind]
    if plan.duty == "float":
        variants = tuple(name for name in variants if name not in _NEED_CYCLING)
    return Fault(
        kind=wanted.kind,
        variant=given_or(wanted.variant, str(rng.choice(variants))),
        cell_index=cell_index if wanted.cell is None else wanted.cell - 1,
        onset_s=round(onset_day * S_PER_DAY),
        failure_s=round((onset_day + development) * S_PER_DAY),
        severity=given_or(wanted.severity, float(np.exp(rng.uniform(-0.35, 0.35)))),
        abrupt=wanted.abrupt,
        seed=seed,
    )


def draw_faults(plan: PackPlan, hardware: Hardware) -> list[Fault]:
    return [
        _draw_fault(wanted, plan, hardware, derive_seed(plan.seed, f"fault {number}"))
        for number, wanted in enumerate(plan.faults)
    ]


def _leak_a(fault: Fault, time_s: Floats, deficit_ah: float) -> Floats:
    """The current through a short that has taken this charge by the failure."""
    steady = (time_s - fault.onset_s).clip(min=0) / (fault.failure_s - fault.onset_s)
    taken_ah = deficit_ah * (steady if fault.abrupt else fault.growth(time_s))
    return np.append(0, np.diff(taken_ah) / np.diff(time_s) * S_PER_H)


def _offset_share(fault: Fault, time_s: Floats) -> Floats:
    """An imbalance builds up early, as under a balancer that sticks for a while, and then stays."""
    build_s = (fault.failure_s - fault.onset_s) * stream(fault.seed, "build").uniform(0.1, 0.35)
    return ((time_s - fault.onset_s) / (_ABRUPT_OFFSET_S if fault.abrupt else build_s)).clip(0, 1)


def _watts_per_degree(hardware: Hardware, cell: Row) -> float:
    """The steady heat that holds one cell of a long row a degree above the rest."""
    pack, cooling = hardware.pack[0], cell["cooling_per_s"]
    conductance = np.sqrt(cooling * (cooling + 4 * pack["neighbour_per_s"]))
    return float(pack["heat_capacity_j_per_k"] * conductance)


def _fill_effect(effect: Records, fault: Fault, hardware: Hardware, time_s: Floats) -> None:
    cell = hardware.cells[fault.cell_index]
    size = fault.severity * fault.progress(time_s)
    ohmic_ohm = cell["ohmic_ohm"] * cell["resistance_growth"] + cell["connection_ohm"]
    charge_ah = _CHARGE_DEFICIT * fault.severity * hardware.nameplate_ah
    effect["cell_index"] = fault.cell_index
    match fault.kind, fault.variant:
        case FaultKind.RESISTANCE_RISE, "cell":
            effect["resistance"] = _ADDED_RESISTANCE * size
        case FaultKind.RESISTANCE_RISE, _:
            effect["extra_ohm"] = _ADDED_RESISTANCE * size * ohmic_ohm
        case FaultKind.LOOSE_CONNECTION, variant:
            mean_s = 3 * S_PER_H if variant == "slow" else 0.25 * S_PER_H
            grip = 1 + 0.3 * np.sin(time_s / (1.7 * mean_s))
            loose = fault.episodes(time_s, mean_s, most_share=0.55)
            effect["extra_ohm"] = _CONTACT_RESISTANCE * size * ohmic_ohm * grip * loose
        case FaultKind.IMBALANCE, variant:
            offset_ah = charge_ah if variant == "high" else -charge_ah
            effect["offset_ah"] = offset_ah * _offset_share(fault, time_s)
        case FaultKind.SELF_DISCHARGE, _:
            effect["drain_a"] = _leak_a(fault, time_s, charge_ah)
        case FaultKind.CAPACITY_LOSS, variant:
            effect["lost_share"] = (_CAPACITY_LOSS * size).clip(max=0.9)
            effect["lost_from_charge"] = variant == "lithium"
        case FaultKind.VOLTAGE_DRIFT, variant:
            effect["drift_v"] = _DRIFT_V * size * (1 if variant == "up" else -1)
        case FaultKind.TEMPERATURE_ANOMALY, "steady":
            effect["heat_w"] = _WARMING_C * size * _watts_per_degree(hardware, cell)
        case FaultKind.TEMPERATURE_ANOMALY, _:
            heat_w = _WARMING_C * size * _watts_per_degree(hardware, cell)
            effect["load_heat_ohm"] = heat_w / (_LOADED_C_RATE * hardware.nameplate_ah) ** 2


def physical_effects(faults: list[Fault], hardware: Hardware, time_s: Floats) -> Records:
    """Rows by faults."""
    effects = np.zeros((len(time_s), len(faults)), EFFECT)
    for column, fault in enumerate(faults):
        _fill_effect(effects[:, column], fault, hardware, time_s)
    return effects


def spoil_readings(fault: Fault, time_s: Floats, cell_v: Floats) -> None:
    """Apply a sensor fault to the logged voltages, in place. The cell itself stays healthy."""
    readings = cell_v[:, fault.cell_index]
    rng = stream(fault.seed, "readings")
    if fault.variant == "noisy":
        noise_v = _NOISE_V * fault.severity * fault.progress(time_s)
        noisy_v = np.round(readings + noise_v * rng.standard_normal(len(time_s)), 3)
        readings[noise_v > 0] = noisy_v[noise_v > 0]
    elif fault.variant == "impossible":
        spikes = rng.random(len(time_s)) < 0.05 * fault.severity * fault.progress(time_s)
        readings[spikes] = rng.choice(_IMPOSSIBLE_V)
    else:
        mean_s = 2 * S_PER_H if fault.variant == "stuck" else 0.2 * S_PER_H
        for_good_s = fault.onset_s if fault.abrupt else fault.failure_s
        broken = fault.episodes(time_s, mean_s, most_share=0.8) | (time_s > for_good_s)
        last_good = np.maximum.accumulate(np.where(broken, 0, np.arange(len(time_s))))
        readings[broken] = readings[last_good[broken]] if fault.variant == "stuck" else 0
