"""The statistical detector, on faults of a known size that are added to healthy logs."""

from dataclasses import replace

import numpy as np
import pytest

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H
from packwatch.estimation.cell_model import default_cell_model
from packwatch.prediction.faults.watcher import FaultWatcher
from packwatch.protection.profile import load_profile
from support.faults import simulated_log

CELL, COLUMN = 5, 4


@pytest.fixture(scope="module")
def healthy():
    return simulated_log(1010, days=16, probe_count=4, gaps_per_day=0)


def days_of(log):
    return (log.samples.time_ns - log.samples.time_ns[0]) / NS_PER_DAY


def ramp(log, start_day=5, days=8):
    return np.clip((days_of(log) - start_day) / days, 0, 1)


def with_reading(log, reading_v, pack_follows=True):
    cell_v = log.samples.cell_v.copy()
    pack_v = log.samples.pack_voltage_v + pack_follows * (reading_v - cell_v[:, COLUMN])
    cell_v[:, COLUMN] = reading_v
    return replace(log, samples=replace(log.samples, cell_v=cell_v, pack_voltage_v=pack_v))


def with_added(log, added_v, **settings):
    return with_reading(log, log.samples.cell_v[:, COLUMN] + added_v, **settings)


def only_incident(events):
    assert len({event.incident for event in events}) == 1
    assert events[0].state == "raised"
    assert {event.action for event in events} <= {"monitor", "derate"}
    return events


@pytest.mark.parametrize("duty", ["peak_shaving", "solar", "float", "mid_range"])
def test_healthy_packs_with_gaps_raise_nothing(duty):
    log = simulated_log(1011, days=30, duty=duty, start_soh_pct=88, gaps_per_day=0.5)
    assert log.watch().events == []


def test_drift_is_measured_named_and_escalated(healthy):
    log = with_added(healthy, -0.05 * ramp(healthy))
    watcher = log.watcher()
    events = only_incident(log.feed(watcher).events)
    assert {(event.cell, event.kind) for event in events} == {(CELL, "voltage_drift")}
    assert [event.details["grade"] for event in events][:2] == ["mild", "moderate"]
    assert 5 < (events[0].time_ns - log.samples.time_ns[0]) / NS_PER_DAY < 8
    weakest = watcher.cell_table()[0]
    assert (weakest["cell"], weakest["fault"]) == (CELL, "voltage_drift")
    assert weakest["offset_mv"] == pytest.approx(-50, abs=8)


def test_resistance_is_measured_against_the_packs_own(healthy):
    resistance_ohm = np.nanmedian(healthy.estimates["resistance_mohm"]) / 1000
    log = with_added(healthy, ramp(healthy) * resistance_ohm * healthy.samples.current_a)
    watcher = log.watcher()
    last = only_incident(log.feed(watcher).events)[-1]
    assert (last.cell, last.kind) == (CELL, "resistance_rise")
    assert watcher.cell_table()[0]["resistance_pct"] == pytest.approx(100, abs=25)


def test_a_baseline_does_not_absorb_a_fault_of_two_months():
    log = simulated_log(1012, days=70, period_s=900)
    events = only_incident(with_added(log, 0.05 * ramp(log, days=60)).watch().events)
    assert events[0].time_ns - log.samples.time_ns[0] < 35 * NS_PER_DAY
    assert events[-1].state == "raised"


def test_a_cell_that_is_off_from_the_start_is_reported_on_the_first_day(healthy):
    first = only_incident(with_added(healthy, -0.06).watch().events)[0]
    assert first.cell == CELL
    assert first.time_ns - healthy.samples.time_ns[0] < 24 * NS_PER_H


def test_an_incident_clears_once_after_a_repair(healthy):
    day = days_of(healthy)
    events = only_incident(with_added(healthy, 0.02 * ((day > 5) & (day < 8))).watch().events)
    assert [event.state for event in events].count("cleared") == 1
    assert events[-1].state == "cleared"


@pytest.mark.parametrize(
    ("spoil", "evidence"),
    [
        (lambda volts: np.full_like(volts, 3.3), "has read the same"),
        (lambda volts: volts * np.nan, "has no reading"),
        (lambda volts: volts * 0, "impossible"),
        (lambda volts: volts + np.random.default_rng(0).normal(0, 0.015, len(volts)), "jumps by"),
        (lambda volts: volts + 0.08, "against the pack voltage"),
    ],
)
def test_a_sensors_fault_is_told_from_a_cells(healthy, spoil, evidence):
    volts = healthy.samples.cell_v[:, COLUMN]
    reading_v = np.where(days_of(healthy) > 6, spoil(volts), volts)
    events = only_incident(with_reading(healthy, reading_v, pack_follows=False).watch().events)
    assert events[0].cell == CELL
    assert any(event.kind == "sensor_fault" and evidence in event.evidence for event in events)


def test_one_warm_probe_is_reported_and_a_hot_week_is_not(healthy):
    def warmed(shares):
        temp_c = healthy.samples.temp_c + 10 * np.outer(ramp(healthy), shares)
        return replace(healthy, samples=replace(healthy.samples, temp_c=temp_c)).watch().events

    first = only_incident(warmed([0, 1, 0, 0]))[0]
    assert (first.kind, first.cell, first.details["probe"]) == ("temperature_anomaly", None, 2)
    assert warmed([1, 1, 1, 1]) == []


def test_a_log_of_extremes_gives_one_incident_and_names_no_cell(healthy):
    def of_extremes(log):
        cell_v = np.column_stack((log.samples.cell_v.min(axis=1), log.samples.cell_v.max(axis=1)))
        pack = replace(log.pack, cell_numbers=(1, 2), extremes_only=True)
        return replace(log, pack=pack, samples=replace(log.samples, cell_v=cell_v)).watch().events

    assert of_extremes(healthy) == []
    events = only_incident(of_extremes(with_added(healthy, -0.05 * ramp(healthy))))
    assert {(event.cell, event.kind) for event in events} == {(None, "unknown")}


def with_probe(log, spoil):
    temp_c = log.samples.temp_c.copy()
    temp_c[:, 1] = np.where(days_of(log) > 6, spoil, temp_c[:, 1])
    return replace(log, samples=replace(log.samples, temp_c=temp_c))


@pytest.mark.parametrize(
    ("reading_c", "evidence"),
    [(np.nan, "no possible reading"), (-40, "no possible reading"), (24, "has read the same")],
)
def test_a_dead_or_stuck_probe_is_a_sensor_fault(healthy, reading_c, evidence):
    events = only_incident(with_probe(healthy, reading_c).watch().events)
    assert {(event.kind, event.details["probe"]) for event in events} == {("sensor_fault", 2)}
    assert evidence in events[0].evidence


def test_a_probe_that_never_read_is_not_reported(healthy):
    temp_c = healthy.samples.temp_c * [1, np.nan, 1, 1]
    assert replace(healthy, samples=replace(healthy.samples, temp_c=temp_c)).watch().events == []


def test_the_heat_of_a_reported_resistance_is_no_second_incident(healthy):
    resistance_ohm = np.nanmedian(healthy.estimates["resistance_mohm"]) / 1000
    log = with_added(healthy, 3 * ramp(healthy) * resistance_ohm * healthy.samples.current_a)
    warm = with_probe(log, log.samples.temp_c[:, 1] + 4 * ramp(log))
    assert only_incident(warm.watch().events)[0].cell == CELL
    assert with_probe(healthy, warm.samples.temp_c[:, 1]).watch().events


def test_a_module_that_moves_as_one_hides_no_fault_and_raises_none(healthy):
    shifted_v = healthy.samples.cell_v - 0.012 * np.outer(days_of(healthy) > 5, np.arange(16) < 7)
    log = replace(healthy, samples=replace(healthy.samples, cell_v=shifted_v))
    assert log.watch().events == []
    assert only_incident(with_added(log, -0.03 * ramp(log)).watch().events)[0].cell == CELL


@pytest.mark.parametrize("stop_v", [3.65, 3.8])
def test_the_days_to_a_threshold_are_those_that_a_drift_takes(healthy, stop_v):
    log = with_added(healthy, 0.005 * np.maximum(days_of(healthy) - 5, 0))
    profile = load_profile("lfp", {"cell_high_stop_v": stop_v})
    last = log.feed(FaultWatcher(log.pack, default_cell_model("lfp"), None, profile)).events[-1]
    recent = abs(log.samples.time_ns - last.time_ns + NS_PER_DAY) < NS_PER_DAY
    expected_days = (stop_v - log.samples.cell_v[recent, COLUMN].max()) / 0.005
    assert last.details["days_to_threshold"] == pytest.approx(expected_days, rel=0.4)
    assert "a threshold trips in about" in last.evidence
