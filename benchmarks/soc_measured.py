"""SOC and temperature errors on the UCCS cells. Needs PACKWATCH_DATA."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from estimation_figures import soc_figures, temperature_figures

from packwatch.datasets.public.uccs import NAMEPLATE_AH, RUNS, UccsCells, import_run, uccs_file
from packwatch.datasets.replay import pack_of
from packwatch.estimation.estimator import Estimator
from packwatch.telemetry.schema import Samples

SOURCE = UccsCells(type="uccs")
COLDEST_TARGET_C = 5
FULL_PCT = 100  # A run from here has seen the top knee.


def variants(samples: Samples) -> Iterator[tuple[str, Samples]]:
    step_a, step_v = np.diff(samples.current_a), np.diff(samples.cell_v[:, 0])
    ohmic_v = (step_a @ step_v) / (step_a @ step_a) * samples.current_a[:, None]
    for name, added_v in (
        ("as measured", 0.0),
        ("resistance halved", -ohmic_v / 2),
        ("resistance doubled", ohmic_v),
        ("10 mV higher", 0.01),
        ("10 mV lower", -0.01),
    ):
        yield name, replace(samples, cell_v=samples.cell_v + added_v)


def soc_rows() -> Iterator[dict[str, object]]:
    for run in RUNS:
        group = "fitted" if run.fitted else "left out" if run.cell == "A002" else "other cells"
        for start_pct in (FULL_PCT, *SOURCE.start_soc_pct):
            device = import_run(uccs_file(run.name), run, start_pct, SOURCE.current_offset_c)
            for variant, samples in variants(Samples.from_frame(device.table)):
                columns = Estimator(pack_of(device)).update(samples).columns
                yield {
                    "group": group if run.chamber_c >= COLDEST_TARGET_C else "cold",
                    "run": run.name,
                    "start": start_pct,
                    "variant": variant,
                    **soc_figures(samples, NAMEPLATE_AH, columns, device.truth["soc_pct"]),
                }


def temperature_rows() -> Iterator[dict[str, object]]:
    for run in RUNS:
        device = import_run(uccs_file(run.name), run, 100, 0)
        if "temp_c_1" in device.table:
            samples = Samples.from_frame(device.table)
            forecast_c = Estimator(pack_of(device)).update(samples).temp_forecast_c
            yield {"run": run.name, **temperature_figures(samples, forecast_c)}


def worst(rows: pd.DataFrame, by: list[str]) -> str:
    figures = rows.columns[rows.columns.get_loc("off") :]
    how = {name: "min" if name.endswith("holds") else "max" for name in figures}
    return rows.groupby(by).agg(how).round(1).to_string()


if __name__ == "__main__":
    every_start = pd.DataFrame(soc_rows())
    rows = every_start[every_start["start"] < FULL_PCT]
    measured = rows[rows["variant"] == "as measured"]
    print("Each start\n" + measured.drop(columns="variant").round(1).to_string(index=False))
    print("\nThe worst start of each run\n" + worst(measured, ["group", "run"]))
    unseen = rows[rows["group"].isin(["left out", "other cells"])]
    print("\nThe worst run and start of each variant\n" + worst(unseen, ["group", "variant"]))
    met = (unseen["off"].fillna(0) <= 3) & (unseen["on"].fillna(0) <= 5)
    print("\nStarts within 3 and 5 points")
    print(met.groupby([unseen["group"], unseen["variant"]]).agg(["sum", "count"]).to_string())
    from_full = every_start[every_start["start"] == FULL_PCT]
    print("\nFrom full, the worst run\n" + worst(from_full, ["group", "variant"]))
    print("\nTemperature\n" + pd.DataFrame(temperature_rows()).round(2).to_string(index=False))
