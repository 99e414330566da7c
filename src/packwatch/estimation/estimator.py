"""State estimation for one pack, from its nameplate capacity and its samples alone."""

from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Columns, Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import check_format
from packwatch.core.state import State
from packwatch.estimation import (
    belief,
    blocks,
    extremes,
    outputs,
    readings,
    soc_filter,
    temperature,
)
from packwatch.estimation.cell_model import default_cell_model
from packwatch.estimation.records import Table, new_table
from packwatch.telemetry.schema import Pack, Samples

FORMAT_VERSION = 1

BETWEEN_KNEES_SOC = (0.08, 0.985)


@dataclass(frozen=True)
class Estimates:
    columns: Columns  # one value for each row; see `outputs.Outputs`
    temp_forecast_c: Floats  # rows by probes: each probe's reading five minutes ahead


class Estimator:
    def __init__(self, pack: Pack) -> None:
        self.cell_model = default_cell_model(pack.chemistry)
        self._nameplate_ah = float(pack.capacity_ah)
        several_cells = len(pack.cell_numbers) > 1
        self._filter_model = belief.filter_model(self.cell_model, several_cells)
        self._soe_pct = outputs.soe_pct_by_soc(self.cell_model)
        self._voltages = extremes.voltages_of(self.cell_model, len(pack.cell_numbers))
        self._between_knees_v = self.cell_model.ocv_between(BETWEEN_KNEES_SOC)
        self._scratch = new_table(soc_filter.SCRATCH)
        # All that changes as samples come in.
        self._tables: dict[str, Table] = {
            "cell_habits": new_table(extremes.CELL_HABITS, len(pack.cell_numbers)),
            "reader": readings.new_reader(),
            "counter": new_table(blocks.COUNTER),
            "bank": belief.empty_bank(),
            "summary": belief.first_summary(),
            "totals": outputs.new_totals(),
            "forecaster": temperature.new_forecaster(),
            "probes": new_table(temperature.PROBE, len(pack.probe_numbers)),
        }

    def update(self, samples: Samples) -> Estimates:
        self._check_shape(samples)
        tables, rows = self._tables, len(samples)
        c_rates = samples.current_a / self._nameplate_ah
        c_rates[np.abs(c_rates) > readings.LARGEST_C_RATE] = np.nan
        steps, summaries = self._filter(samples, c_rates)
        out = outputs.Outputs(*np.empty((len(outputs.Outputs._fields), rows)))
        outputs.write_rows(
            tables["totals"], steps, summaries, samples.current_a, self._nameplate_ah,
            self._soe_pct, out,
        )  # fmt: skip
        forecast_c = np.empty(samples.temp_c.shape)
        temperature.forecast_temperatures(
            tables["forecaster"], tables["probes"], samples.time_ns, c_rates, samples.temp_c,
            forecast_c,
        )  # fmt: skip
        return Estimates(out._asdict(), forecast_c)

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

    def _filter(self, samples: Samples, c_rates: Floats) -> tuple[Table, Table]:
        """Each row's step, and the beliefs from before this chunk and after each of its blocks."""
        tables, rows = self._tables, len(samples)
        read = np.empty(rows, readings.READING)
        readings.read_rows(
            tables["reader"], samples.time_ns, c_rates, samples.cell_v, samples.temp_c,
            self._between_knees_v, read,
        )  # fmt: skip
        extremes.find_extremes(tables["cell_habits"], samples.cell_v, self._voltages, read)
        steps, closed = np.empty(rows, blocks.STEP), np.empty(rows, blocks.BLOCK)
        count = blocks.count_rows(tables["counter"], read, steps, closed)
        if count == 0:
            return steps, tables["summary"]
        summaries = np.empty(count + 1, belief.SUMMARY)
        summaries[:1] = tables["summary"]
        soc_filter.filter_blocks(
            tables["bank"], closed[:count], self._filter_model, self._scratch, summaries
        )
        tables["summary"] = summaries[-1:].copy()
        return steps, summaries

    def _check_shape(self, samples: Samples) -> None:
        """Compiled loops do not check their indices."""
        cells, probes = len(self._tables["cell_habits"]), len(self._tables["probes"])
        rows = len(samples)
        if samples.cell_v.shape != (rows, cells) or samples.temp_c.shape != (rows, probes):
            raise ValueError(
                f"the samples do not have the pack's {cells} cells and {probes} probes"
            )
