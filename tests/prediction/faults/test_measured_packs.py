"""The statistical detector on the measured packs, which are development data."""

import re
from dataclasses import replace

import pandas as pd
import pytest

from packwatch.core.arrays import NS_PER_H
from packwatch.datasets.injection.host import Host, thinned
from packwatch.datasets.injection.inject import inject, with_new_module
from packwatch.datasets.injection.plan import Injection
from packwatch.datasets.public.packs import bus_pack, faulty_car_pack, home_pack, station_pack
from support.faults import device_log


@pytest.fixture(scope="module")
def home(measured_data):
    return Host.of(thinned(home_pack(), 60))


def injected(home, kind, **fault):
    fault = Injection(**{"kind": kind, "cell": 5, "onset_day": 4.5, "days": 7, **fault})
    return device_log(inject(home, fault, "copy"))


@pytest.mark.parametrize("every", [1, 5, 15])
@pytest.mark.parametrize("first_row", [0, 1700, 5000, 7500, 10000])
def test_the_home_battery_raises_nothing_from_any_start(home, first_row, every):
    late = replace(home.device, table=home.device.table.iloc[first_row::every])
    assert device_log(late).watch().events == []


@pytest.mark.parametrize("cells", [range(1, 5), range(5, 9), range(4, 5), range(7, 8)])
def test_a_replaced_module_raises_nothing(home, cells):
    assert device_log(with_new_module(home, cells, 6.5, 0, "copy")).watch().events == []


@pytest.mark.parametrize("curve", ["own", "typical"])
@pytest.mark.parametrize(
    "kind", ["resistance_rise", "self_discharge", "capacity_loss", "voltage_drift", "imbalance"]
)
def test_a_fault_is_named_on_its_cell_two_days_ahead(home, kind, curve):
    log = injected(home, kind, curve=curve)
    events = log.watch().events
    assert {event.cell for event in events} == {5}
    assert events[-1].kind == kind
    assert pd.Timestamp(log.faults[0].failure).value - events[0].time_ns > 48 * NS_PER_H


def test_a_large_deficit_and_its_pace_are_read_within_a_quarter(home):
    cell = injected(home, "self_discharge").watch().features.records[-24, 4]
    assert cell["lost_charge_pct"] == pytest.approx(14, rel=0.25)
    assert cell["lost_charge_pct_per_day"] == pytest.approx(15 / 7, rel=0.25)


def test_the_evidence_gives_ampere_hours(home):
    last = injected(home, "imbalance").watch().events[-1]
    lost_ah = float(re.search(r"has lost about (\d+) Ah", last.evidence)[1])
    assert lost_ah == pytest.approx(0.15 * 510, rel=0.3)


def test_the_cars_weak_cell_is_named_early_and_escalated_when_it_worsens(measured_data):
    log = device_log(faulty_car_pack())
    watcher = log.watcher()
    events = log.feed(watcher).events
    escalated = next(event for event in events if event.action == "derate")
    assert {event.cell for event in events} == {watcher.cell_table()[0]["cell"]} == {82}
    assert events[0].time_ns < pd.Timestamp("2019-07-01").value
    assert pd.Timestamp("2019-07-12").value < escalated.time_ns < pd.Timestamp("2019-07-15").value


@pytest.mark.parametrize("rows", [slice(None), slice(3757), slice(3757, None)])
def test_the_stations_weak_cells_rank_first_on_either_day(measured_data, rows):
    station = station_pack()
    log = device_log(replace(station, table=station.table.iloc[rows]))
    watcher = log.watcher()
    log.feed(watcher)
    assert {112, 116} <= {row["cell"] for row in watcher.cell_table()[:5]}


def test_the_bus_raises_nothing(measured_data):
    assert device_log(bus_pack()).watch().events == []
