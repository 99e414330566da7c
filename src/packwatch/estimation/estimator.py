"""State estimation for one pack, from its nameplate capacity and its samples alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packwatch.core.arrays import NS_PER_H, Columns, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.settings import check_format
from packwatch.core.state import State
from packwatch.estimation import (
    balance,
    bank,
    belief,
    blocks,
    cell_states,
    cells,
    counters,
    extremes,
    observing,
    outputs,
    readings,
    soc_filter,
    summary,
    temperature,
)
from packwatch.estimation.cell_model import cell_model_of, default_curves
from packwatch.estimation.power import limits_of
from packwatch.estimation.records import Table, columns_of, new_table
from packwatch.protection.profile import Profile, load_profile
from packwatch.telemetry.schema import Pack, Samples

FORMAT_VERSION = 1

BETWEEN_KNEES_SOC = (0.068, 0.985)
IMPOSED_SOC_SIGMA = 0.08
_CLOCK = np.dtype([("hour", np.int64)])


@dataclass(frozen=True)
class HourlyCells:
    """Every cell at the first row of each clock hour."""

    time_ns: Ints
    states: Table  # hours by cells, of `cell_states.CELL_STATE`


@dataclass(frozen=True)
class Estimates:
    columns: Columns  # one value for each row; see `outputs.ROW`
    temp_forecast_c: Floats  # rows by probes: each probe's reading five minutes ahead
    cells: HourlyCells


class Estimator:
    def __init__(self, pack: Pack, profile: Profile | None = None) -> None:
        """The profile gives the limits of the state of power."""
        cell = cell_model_of(pack.cell_curves or default_curves(pack.chemistry), pack.chemistry)
        cell_count = len(pack.cell_numbers)
        self.cell_model = cell
        self._pack = pack
        self._model = belief.filter_model(cell, several_cells=cell_count > 1)
        self._voltages = extremes.voltages_of(cell, cell_count, pack.cells_per_module)
        self._between_knees_v = cell.ocv_between(BETWEEN_KNEES_SOC)
        self._ratings = outputs.Ratings(
            nameplate_ah=float(pack.capacity_ah),
            cell_count=0 if pack.extremes_only else cell_count,
            nominal_v=cell.nominal_v,
            energy_v=outputs.energy_by_soc(cell),
            ocv_v=cell.ocv_v,
            points=self._model.points,
            limits=limits_of(profile or load_profile(pack.chemistry)),
        )
        self._scratch = new_table(observing.SCRATCH)
        # All that changes as samples come in.
        self._tables: dict[str, Table] = {
            "cell_habits": new_table(extremes.CELL_HABITS, cell_count),
            "reader": readings.new_reader(),
            "counter": new_table(blocks.COUNTER),
            "bank": bank.new_bank(self._model.prior),
            "summary": summary.first_summary(self._model.prior),
            "cells": cells.new_cells(cell_count),
            "survey": cell_states.new_survey(),
            "latest_cells": np.full(cell_count, np.nan, cell_states.CELL_STATE),
            "clock": new_table(_CLOCK, hour=-(2**53)),
            "totals": new_table(counters.TOTALS, pack_v=np.nan, cells=np.nan),
            "balance": balance.new_balance(),
            "zones": new_table(balance.ZONE, balance.FLOAT_ZONE + 1),
            "forecaster": temperature.new_forecaster(),
            "probes": new_table(temperature.PROBE, len(pack.probe_numbers)),
        }

    def update(self, samples: Samples) -> Estimates:
        self._check_shape(samples)
        tables = self._tables
        c_rates = samples.current_a / self._ratings.nameplate_ah
        c_rates[np.abs(c_rates) > readings.LARGEST_C_RATE] = np.nan
        read, deviation_v = self._read(samples, c_rates)
        steps, summaries = self._filter(read)
        surveys, hourly = self._follow_cells(samples, deviation_v, read, steps, summaries)
        rows = np.empty(len(samples), outputs.ROW)
        outputs.write_rows(
            tables["totals"], tables["balance"], tables["zones"], read, steps, summaries, surveys,
            samples.pack_voltage_v, self._ratings, rows,
        )  # fmt: skip
        forecast_c = np.empty(samples.temp_c.shape)
        temperature.forecast_temperatures(
            tables["forecaster"], tables["probes"], samples.time_ns, c_rates, samples.temp_c,
            forecast_c,
        )  # fmt: skip
        return Estimates(columns_of(rows), forecast_c, hourly)

    def set_soc(self, soc_pct: float) -> None:
        """Take a person's word for the SOC, until the voltage contradicts it."""
        tables = self._tables
        open_charge = tables["counter"]["open"]["charge"] / tables["summary"]["capacity"]
        soc = soc_pct / 100 - float(open_charge[0])
        bank.impose_soc(tables["bank"], soc, IMPOSED_SOC_SIGMA)
        summary.impose_soc(tables["summary"], tables["bank"], soc, IMPOSED_SOC_SIGMA)

    def cell_table(self) -> list[dict[str, Any]]:
        """Every cell as of the last row. A log of extremes has no cells to report."""
        if self._pack.extremes_only:
            return []
        latest = columns_of(self._tables["latest_cells"])
        return [
            {"cell": number, **{name: float(values[index]) for name, values in latest.items()}}
            for index, number in enumerate(self._pack.cell_numbers)
        ]

    def ocv_balance(self) -> dict[str, Any]:
        return balance.balance_verdict(self._tables["balance"][0], not self._pack.extremes_only)

    def state(self) -> State:
        tables = {name: table.copy() for name, table in self._tables.items()}
        return {"format_version": FORMAT_VERSION, **tables}

    def restore(self, state: State) -> None:
        place = "the estimator's saved state"
        check_format(state.get("format_version"), FORMAT_VERSION, place)
        for name, table in self._tables.items():
            saved = np.asarray(state.get(name))
            if saved.dtype != table.dtype or saved.shape != table.shape:
                raise InputError(place, f'"{name}" does not fit this pack', "Start without it")
        self._tables = {name: np.array(state[name]) for name in self._tables}

    def _read(self, samples: Samples, c_rates: Floats) -> tuple[Table, Floats]:
        read, deviation_v = np.empty(len(samples), readings.READING), np.empty(samples.cell_v.shape)
        readings.read_rows(
            self._tables["reader"], samples.time_ns, c_rates, samples.cell_v, samples.temp_c,
            samples.ambient_c, self._between_knees_v, read,
        )  # fmt: skip
        habits = self._tables["cell_habits"]
        extremes.find_extremes(habits, samples.cell_v, self._voltages, read, deviation_v)
        return read, deviation_v

    def _filter(self, read: Table) -> tuple[Table, Table]:
        """Each row's step, and the beliefs from before this chunk and after each of its blocks."""
        tables = self._tables
        steps, closed = np.empty(len(read), blocks.STEP), np.empty(len(read), blocks.BLOCK)
        count = blocks.count_rows(tables["counter"], read, steps, closed)
        if count == 0:
            return steps, tables["summary"]
        summaries = np.empty(count + 1, summary.SUMMARY)
        summaries[:1] = tables["summary"]
        soc_filter.filter_blocks(
            tables["bank"], closed[:count], self._model, self._scratch, summaries
        )
        tables["summary"] = summaries[-1:].copy()
        return steps, summaries

    def _follow_cells(
        self, samples: Samples, deviation_v: Floats, read: Table, steps: Table, summaries: Table
    ) -> tuple[Table, HourlyCells]:
        tables = self._tables
        hours = np.concatenate([tables["clock"]["hour"], samples.time_ns // NS_PER_H])
        new_hour = hours[1:] != hours[:-1]
        reported = new_hour.copy()
        reported[-1:] = True
        states = np.empty((reported.sum(), len(tables["cells"])), cell_states.CELL_STATE)
        surveys = np.zeros(len(summaries), cell_states.SURVEY)
        surveys[:1] = tables["survey"]
        cell_states.follow_cells(
            tables["cells"], surveys, samples.cell_v, deviation_v, read, steps, summaries,
            self._model, self._ratings.nameplate_ah, reported, states,
        )  # fmt: skip
        tables["survey"], tables["clock"]["hour"] = surveys[-1:].copy(), hours[-1]
        if len(states):
            tables["latest_cells"] = states[-1].copy()
        time_ns = samples.time_ns[new_hour]
        return surveys, HourlyCells(time_ns, states[: len(time_ns)])

    def _check_shape(self, samples: Samples) -> None:
        """Compiled loops do not check their indices."""
        cells, probes = len(self._pack.cell_numbers), len(self._pack.probe_numbers)
        rows = len(samples)
        if samples.cell_v.shape != (rows, cells) or samples.temp_c.shape != (rows, probes):
            raise ValueError(
                f"the samples do not have the pack's {cells} cells and {probes} probes"
            )
