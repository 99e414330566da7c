from pathlib import Path

import numpy as np
import pytest

from packwatch.core.settings import load_settings
from packwatch.datasets.public import packs
from packwatch.datasets.public.naumann import NaumannCells
from packwatch.datasets.replay import pack_of, profile_of
from packwatch.telemetry.pack import PackDescription


@pytest.mark.parametrize("name", ["home", "faulty_car", "bus"])
def test_the_workspace_describes_the_packs_as_the_importers_do(name):
    path = Path(__file__).parents[2] / "data" / f"{name}.yaml"
    assert load_settings(PackDescription, path) == packs.DESCRIPTIONS[name]


def test_home(measured_data):
    home = packs.home_pack()
    assert (len(home.table), home.info.cell_count, home.info.faults) == (112_501, 8, [])
    assert (home.info.split, home.rejected_rows) == ("test", 1)


def test_station(measured_data):
    station = packs.station_pack()
    pack, charge = pack_of(station), station.table[station.table["time"] < "2022"]
    assert (len(pack.cell_numbers), len(pack.probe_numbers)) == (252, 14)
    hours = (charge["time"] - charge["time"][0]).dt.total_seconds() / 3600
    assert np.trapezoid(charge["current_a"], hours) == pytest.approx(131, abs=1)


def test_the_car_keeps_its_chemistry(measured_data):
    car = packs.faulty_car_pack()
    assert car.table.filter(like="cell_v_").mean().idxmin() == "cell_v_82"
    assert (car.info.cell_count, profile_of(car).cell_high_stop_v) == (89, 4.3)


def test_the_bus_reaches_the_monitor_as_extremes(measured_data):
    bus = packs.bus_pack()
    assert pack_of(bus).extremes_only
    assert 150 < bus.info.cell_count < 200


def test_calendar_ageing(measured_data):
    devices = {d.info.device_id: d for d in (job() for job in NaumannCells(type="naumann").jobs(0))}
    assert len(devices) == 17
    assert devices["naumann-T60_SOC100"].truth["soh_pct"].iloc[-1] == pytest.approx(77.2, abs=0.1)
