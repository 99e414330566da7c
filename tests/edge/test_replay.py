"""What runs at the edge gives the events of `assess`."""

import json

import numpy as np
import pandas as pd

import packwatch as api
from packwatch.datasets.public.packs import home_pack
from packwatch.estimation.cell_model import default_cell_model
from support.command import packwatch
from support.edge_service import pack
from support.steady import steady_frame


def events_of(lines):
    events = (line for line in lines if line["type"] == "event" and line["device_id"])
    return [{key: line[key] for key in line.keys() - {"type", "id"}} for line in events]


def compare(logs, model=None, description=None):
    options = [
        *(["--model", model] if model else []),
        *(["--pack", description] if description else []),
    ]
    printed = packwatch("edge", "replay", *logs, "--capacity-ah", 510, *options).stdout
    events = api.assess(logs, pack=description, capacity_ah=510, model=model).events
    assert events_of(map(json.loads, printed.splitlines())) == events
    return events


def faulty_home(path):
    """The home battery with an injected drift, two hot spells and a cell that goes unread."""
    table = home_pack().table
    share = np.linspace(0, 1, len(table))
    table["cell_v_3"] -= (0.25 * np.maximum(share - 0.5, 0)).round(3)
    for row in (20_000, len(table) - 5000):
        table.loc[table.index[row : row + 50], "temp_c_1"] = 61.0 if row > 20_000 else -1.0
    table.loc[table.index[30_000:30_100], "cell_v_5"] = np.nan
    table.to_parquet(path)
    return path


def test_the_home_battery_replays_as_it_is_assessed(measured_data):
    events = compare([measured_data / "packs/home/bms_soc_data.parquet"])
    assert "stop" not in {event["action"] for event in events}
    assert len(events) < 10


def described(folder):
    """A pack description with a cell model of its own, and no default left that both must heed."""
    cell = default_cell_model("lfp")
    curves = {
        "soc_pct": np.linspace(0, 100, len(cell.ocv_v)).tolist(),
        "ocv_v": (cell.ocv_v + 0.004).tolist(),
        "hysteresis_mv": (1000 * cell.hysteresis_v).tolist(),
        "ocv_mv_per_k": [0] * len(cell.ocv_v),
        "ocv_error_mv": 8,
        "staging_error_pct": 3,
    }
    content = {"format_version": 1, "chemistry": "lfp", "source": "a test", "curves": curves}
    (folder / "cell.json").write_text(json.dumps(content))
    (folder / "pack.yaml").write_text(
        "{cell_model: cell.json, cells_per_module: 4, end_of_life_pct: 70,"
        " protection: {hot_derate_c: 40}}"
    )
    return folder / "pack.yaml"


def test_so_does_a_faulty_copy_with_a_bundle_and_a_description(
    measured_data, demo_workspace, tmp_path
):
    logs = [faulty_home(tmp_path / "faulty.parquet")]
    events = compare(logs, demo_workspace / "models/demo", described(tmp_path))
    assert {event["source"] for event in events} == {"threshold", "model", "system"}


def test_sample_by_sample_the_thresholds_give_the_events_of_assess(edge):
    frame = steady_frame(
        20,
        current_a=np.repeat([1.0, 120, 1, -300, 1], 12),
        cell_v_7=np.repeat([3.3, 3.7, np.nan, 3.3, 2.5, 3.3], 10),
    ).assign(device_id="a")
    frame["time"] = pd.DatetimeIndex(frame["time"], tz="UTC")
    service = edge(pack())
    service.write(frame.to_json(orient="records", lines=True, date_format="iso"))
    service.process.stdin.close()
    assert service.finish() == 0
    expected = api.assess(frame, pack={"capacity_ah": 100, "current_sign": "charge_positive"})
    assert len(expected.events) > 10
    assert events_of(service.lines) == expected.events
