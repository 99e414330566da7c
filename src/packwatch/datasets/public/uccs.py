"""Three LFP cells of 2.5 Ah under dynamic load, with a reference SOC from the tester's counters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from packwatch.core.arrays import NS_PER_S, Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import Settings
from packwatch.datasets.device import Device, DeviceInfo, DeviceJob
from packwatch.datasets.public.location import public_folder

Cell = Literal["A002", "A003", "A004"]
Script = dict[str, Any]  # one step of a test: time, current, voltage, chgAh, disAh

NAMEPLATE_AH = 2.5
_FOLDER = "cells/uccs"
_START = pd.Timestamp("2021-01-01", tz="UTC")  # The files hold only elapsed time.
_SURFACE_PROBES = {"Ts", "Ts1"}


@dataclass(frozen=True)
class Run:
    name: str
    chamber_c: float
    fitted: bool = False  # It shaped the estimator's default model or its tuning.

    @property
    def cell(self) -> str:
        return self.name.partition("_")[0]


RUNS = (
    Run("A002_DYN_05_N25", -25),
    Run("A002_DYN_10_N15", -15, fitted=True),
    Run("A002_DYN_10_N05", -5),
    Run("A002_DYN_10_P05", 5, fitted=True),
    Run("A002_DYN_10_P15", 15),
    Run("A002_DYN_20_P25", 25, fitted=True),
    Run("A002_DYN_50_P25", 25),
    Run("A002_DYN_05_P35", 35),
    Run("A002_DYN_10_P45", 45, fitted=True),
    Run("A002_UDDS_P25", 25, fitted=True),
    Run("A002_UDDS_P35", 35),
    Run("A003_DYN_25_P25", 25),
    Run("A004_DYN_P25_FSAE", 25),
    Run("A004_DYN_P30_NYCC", 30),
)


def uccs_file(name: str) -> Path:
    return public_folder(_FOLDER) / f"{name}.mat"


def read_scripts(path: Path) -> list[Script]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(str(path), simplify_cells=True)
        (test,) = (value for key, value in content.items() if not key.startswith("_"))
        return [test] if "time" in test else [test[key] for key in sorted(test)]
    except (OSError, ValueError, TypeError, IndexError, MatReadError) as error:
        cause = f"it cannot be read ({error})"
        raise InputError(path, cause, "Restore the file as it was published") from None


def _reference_soc_pct(scripts: list[Script]) -> Floats:
    """Every run starts full. Where no later script empties the cell, it holds its nameplate."""
    efficiency, capacity_ah = 1.0, NAMEPLATE_AH
    if len(scripts) > 1:
        # The scripts end full again, so the charge that went in and the charge that came out agree.
        out_ah, in_ah = (np.array([s[name][-1] for s in scripts]) for name in ("disAh", "chgAh"))
        efficiency = out_ah.sum() / in_ah.sum()
        capacity_ah = (out_ah - efficiency * in_ah)[:2].sum()
    drawn_ah = scripts[0]["disAh"] - efficiency * scripts[0]["chgAh"]
    return np.asarray(100 * (1 - drawn_ah / capacity_ah))


def _table(script: Script, chamber_c: float) -> pd.DataFrame:
    """The script's rows, with its own sign of current, less those that repeat a time."""
    time_ns = np.rint(np.asarray(script["time"], np.float64) * NS_PER_S).astype(np.int64)
    table = pd.DataFrame(
        {
            "time": _START + pd.to_timedelta(time_ns, unit="ns"),
            "current_a": script["current"],
            "cell_v_1": script["voltage"],
            "ambient_c": script.get("Tf", float(chamber_c)),
        }
    )
    # A chamber's setting is no probe: it would make the forecast look perfect.
    for name in script.keys() & _SURFACE_PROBES:
        table["temp_c_1"] = script[name]
    return table[np.append(True, time_ns[1:] > np.maximum.accumulate(time_ns)[:-1])].copy()


def slow_tests(temperatures_c: Sequence[int] = (15, 25, 35, 45)) -> list[pd.DataFrame]:
    """A002's discharge and charge at C/30, at each temperature."""
    tables = []
    for chamber_c in temperatures_c:
        discharge, _, charge, _ = read_scripts(uccs_file(f"A002_OCV_P{chamber_c:02}"))
        tables += [_table(discharge, chamber_c), _table(charge, chamber_c)]
    return tables


def import_run(path: Path, run: Run, start_soc_pct: float, current_offset_c: float) -> Device:
    """The run from where it first falls to `start_soc_pct`."""
    scripts = read_scripts(path)
    script, soc_pct = scripts[0], _reference_soc_pct(scripts)
    table = _table(script, run.chamber_c)
    charge_sign = 1 if len(scripts) == 1 else -1
    table["current_a"] = charge_sign * table["current_a"] + current_offset_c * NAMEPLATE_AH
    soc_pct = soc_pct[table.index]
    kept = np.minimum.accumulate(soc_pct) <= start_soc_pct
    info = DeviceInfo(
        device_id=f"uccs-{run.name}-from-{start_soc_pct:g}",
        source="laboratory",
        kind="telemetry",
        capacity_ah=NAMEPLATE_AH,
        cell_count=1,
        duty="drive_cycle",
        site=f"uccs-{run.cell}",
        origin=f"uccs-{run.cell}",
        # The default cell model is fitted to A002, so none of its runs counts as unseen.
        split="train" if run.cell == "A002" else "test",
    )
    truth = pd.DataFrame({"soc_pct": soc_pct[kept]})
    return Device(info, table[kept].reset_index(drop=True), truth)


class UccsCells(Settings):
    type: Literal["uccs"]
    cells: list[Cell] = Field(["A003", "A004"], min_length=1)
    # Each run is given once for each of these, cut so that it starts there, unknown to the monitor.
    start_soc_pct: list[Annotated[float, Field(ge=30, le=100)]] = Field([75, 65, 55], min_length=1)
    current_offset_c: float = Field(1 / 500, ge=-0.05, le=0.05)  # added to the measured current

    credit: ClassVar[str] = (
        "UCCS cells: Kawakita de Souza 2021, doi 10.17632/p8kf893yv3.1 (CC BY 4.0)."
    )

    def _runs(self) -> list[Run]:
        return [run for run in RUNS if run.cell in self.cells]

    def input_files(self) -> list[Path]:
        return sorted(uccs_file(run.name) for run in self._runs())

    def jobs(self, seed: int) -> list[DeviceJob]:
        return [
            partial(import_run, uccs_file(run.name), run, start_pct, self.current_offset_c)
            for run in self._runs()
            for start_pct in dict.fromkeys(self.start_soc_pct)
        ]
