"""On runs of cell A002 that shaped the estimator. The others are kept for evaluation."""

import pytest

from packwatch.datasets.public.uccs import NAMEPLATE_AH, RUNS, import_run, uccs_file
from packwatch.datasets.replay import pack_of
from packwatch.estimation.estimator import Estimator
from packwatch.evaluation.scores.baselines import textbook_ekf_pct
from packwatch.evaluation.scores.state import settled_rows
from packwatch.telemetry.schema import Samples


@pytest.mark.parametrize("shift_v", [-0.01, 0, 0.01])
@pytest.mark.parametrize("run", [run for run in RUNS if run.fitted], ids=lambda run: run.name)
def test_the_interval_holds_where_the_textbook_filters_does_not(measured_data, run, shift_v):
    device = import_run(uccs_file(run.name), run, start_soc_pct=70, current_offset_c=1 / 500)
    samples, true_pct = Samples.from_frame(device.table), device.truth["soc_pct"].to_numpy()
    samples.cell_v[:] += shift_v
    columns, rows = (
        Estimator(pack_of(device)).update(samples).columns,
        settled_rows(samples.time_ns),
    )
    held = (columns["soc_low_pct"] <= true_pct) & (true_pct <= columns["soc_high_pct"])
    assert held[rows].mean() > 0.85
    assert columns["soc_pct"][-1] == pytest.approx(true_pct[-1], abs=3 if run.chamber_c > 0 else 5)
    textbook_pct, margin = textbook_ekf_pct(samples, NAMEPLATE_AH, "lfp")
    assert (abs(textbook_pct - true_pct) <= margin)[rows].mean() < 0.85
