import json

import numpy as np
import pandas as pd
import pytest

import packwatch
from packwatch.assessment.calibration import write_cell_model
from packwatch.datasets.public.uccs import NAMEPLATE_AH, slow_tests
from packwatch.estimation.calibration import calibrate
from packwatch.estimation.cell_model import default_cell_model, default_curves
from packwatch.telemetry.schema import Pack, Samples
from support import command

CAPACITY_AH = 50


def own_ocv_v(soc):
    """A make whose step lies at 58 % and whose plateau is 15 mV higher."""
    cell = default_cell_model("lfp")
    return (
        np.interp(np.interp(soc, (0, 0.58, 0.96, 1), (0, 0.72, 0.96, 1)), cell.soc, cell.ocv_v)
        + 0.015
    )


def cell_log(soc, c_rate):
    hours = np.cumsum(np.abs(np.diff(soc, prepend=soc[0]))) / c_rate
    current_c = c_rate * np.sign(np.diff(soc, prepend=2 * soc[0] - soc[1]))
    return pd.DataFrame(
        {
            "time": (pd.Timestamp("2024-05-13") + pd.to_timedelta(hours, "h")).round("s"),
            "current_a": CAPACITY_AH * current_c,
            "cell_v_1": (own_ocv_v(soc) + 0.012 * np.sign(current_c) + 0.08 * current_c).round(4),
        }
    )


def slow_loop(c_rate=0.05, lowest=0.0):
    down = np.linspace(1, lowest, 501)
    return cell_log(np.append(down, down[-2::-1]), c_rate)


@pytest.fixture
def cell_file(tmp_path):
    slow_loop().to_csv(tmp_path / "loop.csv", index=False)
    write_cell_model([tmp_path / "loop.csv"], tmp_path / "cell.json", None, CAPACITY_AH, False)
    return tmp_path / "cell.json"


def test_the_default_model_is_the_fit_to_its_cell(measured_data):
    cell = Pack(NAMEPLATE_AH, (1,), ())
    curves = calibrate([(cell, Samples.from_frame(test)) for test in slow_tests()], "A002").curves
    for name in ("ocv_v", "hysteresis_mv", "ocv_mv_per_k"):
        assert getattr(curves, name) == pytest.approx(getattr(default_curves("lfp"), name))


def test_the_command_finds_the_curves(tmp_path):
    slow_loop().to_csv(tmp_path / "loop.csv", index=False, sep=";", decimal=",")
    options = ("--capacity-ah", CAPACITY_AH, "--out", "cell.json")
    command.packwatch("calibrate", "loop.csv", *options, cwd=tmp_path)
    curves = pd.DataFrame(json.loads((tmp_path / "cell.json").read_text())["curves"])
    curves = curves[curves["soc_pct"].between(10, 96)]
    np.testing.assert_allclose(curves["ocv_v"], own_ocv_v(curves["soc_pct"] / 100), atol=0.002)
    np.testing.assert_allclose(curves["hysteresis_mv"], 12, atol=2)


def test_a_named_model_is_used_and_beats_the_default(cell_file):
    soc = np.linspace(0.8, 0.42, 2000)
    description = cell_file.with_name("pack.yaml")
    description.write_text(f"capacity_ah: {CAPACITY_AH}\ncell_model: cell.json\n")
    own, default = (
        packwatch.assess(cell_log(soc, 0.1), **given).states["soc_pct"].iloc[-1]
        for given in ({"pack": description}, {"capacity_ah": CAPACITY_AH})
    )
    assert abs(own - 42) < 3 < abs(default - 42)


@pytest.mark.parametrize(
    "log",
    [slow_loop(c_rate=1), slow_loop(lowest=0.3), slow_loop()[:500]],
    ids=["fast", "shallow", "half"],
)
def test_tests_that_cannot_show_the_curve_are_refused(tmp_path, log):
    log.to_csv(tmp_path / "loop.csv", index=False)
    with pytest.raises(packwatch.InputError, match="no pair of a slow, full charge"):
        write_cell_model([tmp_path / "loop.csv"], tmp_path / "cell.json", None, CAPACITY_AH, False)
    assert not (tmp_path / "cell.json").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.update(format_version=2), "Upgrade"),
        (lambda file: file.update(chemistry="nmc"), "models an NMC cell"),
        (lambda file: file["curves"]["ocv_v"].reverse(), "ocv_v must rise"),
        (lambda file: file["curves"]["hysteresis_mv"].pop(), "differ in length"),
        (lambda file: file["curves"].update(ocv_error_mv=0), "ocv_error_mv must lie"),
    ],
)
def test_a_spoilt_model_is_refused(cell_file, spoil, message):
    content = json.loads(cell_file.read_text())
    spoil(content)
    cell_file.write_text(json.dumps(content))
    with pytest.raises(packwatch.InputError, match=message):
        packwatch.assess(slow_loop(), pack={"capacity_ah": 50, "cell_model": str(cell_file)})
