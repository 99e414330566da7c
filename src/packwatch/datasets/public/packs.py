"""Four packs logged in the field. They are development data: nothing is fitted to them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceJob, FaultLabel
from packwatch.datasets.from_logs import device_from_log
from packwatch.datasets.public.catalogue import PUBLIC_SETS
from packwatch.datasets.public.location import public_folder
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs

PackName = Literal["home", "station", "faulty_car", "bus"]

DESCRIPTIONS: dict[PackName, PackDescription] = {
    "home": PackDescription(capacity_ah=510),
    # No nameplate is published. This is the charge that the retired string took.
    "station": PackDescription(capacity_ah=131),
    "faulty_car": PackDescription(capacity_ah=115, chemistry="nmc"),
    # The log gives no year, and any will do for one April.
    "bus": PackDescription(capacity_ah=645, time_format="%m%d%H%M%S", year=2021),
}
_FILES: dict[PackName, tuple[str, ...]] = {
    "home": ("bms_soc_data.parquet",),
    "station": ("cycle.mat", "2022-05-29.mat"),
    "faulty_car": ("car2_processed.zip",),
    "bus": ("vehicle_8.zip",),
}


def _paths(name: PackName) -> list[Path]:
    return [public_folder(f"packs/{name}") / file for file in _FILES[name]]


def _read(
    name: PackName,
    source: Path | pd.DataFrame,
    duty: str,
    note: str,
    faults: list[FaultLabel] | None = None,
) -> Device:
    known: dict[str, Any] = {"device_id": name, "site": name, "duty": duty, "faults": faults}
    with open_logs([source], DESCRIPTIONS[name]) as (log,):
        device = device_from_log(log, DESCRIPTIONS[name], source="field", split="test", **known)
    return replace(device, notes=["Development data.", note, *device.notes])


def home_pack() -> Device:
    """Eight LFP cells behind solar panels, 13 days at 10 s."""
    return _read("home", _paths("home")[0], duty="solar", note="No fault is reported.", faults=[])


def faulty_car_pack() -> Device:
    """89 cells that are not LFP. The fault is older than the log, so no onset can be labelled."""
    note = "Cell 82 is low throughout, and much worse from 2019-07-12 (model-labelled)."
    return _read("faulty_car", _paths("faulty_car")[0], duty="vehicle", note=note)


def bus_pack() -> Device:
    """An LFP bus, 30 days, with the lowest and the highest cell only."""
    return _read("bus", _paths("bus")[0], duty="vehicle", note="The year is assumed.")


def _station_day(cells: Floats, day: str) -> pd.DataFrame:
    """`cells` is cells by rows by four readings. All cells share their time and current."""
    seconds, current_a, cell_v, temp_c = np.moveaxis(cells, -1, 0)
    # The cells of one module repeat its probe.
    probes = temp_c[np.r_[True, (temp_c[1:] != temp_c[:-1]).any(axis=1)]]
    return pd.DataFrame(
        {
            "time": pd.Timestamp(day) + pd.to_timedelta(seconds[0], unit="s"),
            "current_a": current_a[0],
            **{f"cell_v_{number}": values for number, values in enumerate(cell_v, start=1)},
            **{f"temp_c_{number}": values for number, values in enumerate(probes, start=1)},
        }
    )


def station_pack() -> Device:
    """252 retired LFP cells: one charge, and half a year later a day at rest."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    charge_file, rest_file = _paths("station")
    try:
        charge, charge_day = loadmat(str(charge_file), squeeze_me=True)["cycle_first"]
        rest = loadmat(str(rest_file), squeeze_me=True)["data_everday"]
        days = [
            _station_day(np.stack(charge), charge_day),
            _station_day(np.stack(rest), rest_file.stem),
        ]
    except (OSError, ValueError, KeyError, MatReadError) as error:
        cure = "Restore it with `packwatch data fetch station`"
        raise InputError(charge_file.parent, f"it cannot be read ({error})", cure) from None
    note = "Cells 112 and 116 are weak (model-labelled). The capacity is that of one charge."
    return _read("station", pd.concat(days, ignore_index=True), duty="peak_shaving", note=note)


IMPORTERS: dict[PackName, Callable[[], Device]] = {
    "home": home_pack,
    "station": station_pack,
    "faulty_car": faulty_car_pack,
    "bus": bus_pack,
}


class PublicPacks(Settings):
    """They always fall in the test split."""

    type: Literal["packs"]
    names: list[PackName] = Field(min_length=1)

    @property
    def credit(self) -> str:
        return " ".join(PUBLIC_SETS[name].credit_line for name in self.names)

    def input_files(self) -> list[Path]:
        return [path for name in self.names for path in _paths(name)]

    def jobs(self, seed: int) -> list[DeviceJob]:
        return [IMPORTERS[name] for name in self.names]
