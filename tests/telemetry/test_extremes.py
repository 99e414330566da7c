"""A log with only the highest and the lowest cell gets every result that those allow."""

from pathlib import Path

import pytest

import packwatch
from packwatch.datasets.simulator.pack import simulate_pack
from packwatch.datasets.simulator.plan import PackPlan


def test_extremes_give_nearly_the_full_logs_estimates_and_its_stop():
    pack = simulate_pack(PackPlan(seed=3, days=20, period_s=120, duty="peak_shaving"))
    full = pack.table.copy()
    full.loc[full.index[-3:], "cell_v_5"] = 2.4
    cells = full.filter(like="cell_v_")
    extremes = full.drop(columns=cells.columns)
    extremes["Max Cell Voltage"], extremes["Min Cell Voltage"] = (
        cells.max(axis=1),
        cells.min(axis=1),
    )
    whole, short = (
        packwatch.assess(log, capacity_ah=pack.info.capacity_ah) for log in (full, extremes)
    )
    for name in ("soc_pct", "soe_pct", "soh_pct", "cycles"):
        assert short.states[name].iloc[-4] == pytest.approx(whole.states[name].iloc[-4], abs=3)
    stops = [
        [(e["time"], e["kind"], e["cell"]) for e in r.events if e["action"] == "stop"]
        for r in (whole, short)
    ]
    assert stops[1] == [(time, kind, None) for time, kind, _ in stops[0]] != []


def test_the_bus(measured_data):
    description = Path(__file__).parents[2] / "data/bus.yaml"
    result = packwatch.assess(measured_data / "packs/bus", pack=description)
    assert result.states[["soc_pct", "soe_pct"]].notna().to_numpy().all()
    last = result.states.iloc[-1]
    assert last[["resistance_mohm", "temp_forecast_c_2", "cycles"]].gt(0).all()
    # Half of its voltages are invalid codes, and none may pass for a cell out of range.
    assert not [event for event in result.events if event["action"] == "stop"]
    assert result.summary["devices"][0]["weakest_cells"] == []
