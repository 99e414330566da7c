import json
import subprocess
import sys
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from packwatch.assessment.events import iso_time
from packwatch.core.errors import InputError
from packwatch.core.settings import validate
from packwatch.edge.inputs.json_lines import parse_line
from packwatch.edge.inputs.register_map import RegisterMap
from packwatch.edge.readings import new_reading
from packwatch.edge.site import Site
from packwatch.edge.timeline import Timeline
from support.command import packwatch
from support.edge_service import pack

SERIAL = {"type": "ydt1363", "dialect": "pace", "address": 1, "serial": "port"}
COIL = {"serial": "port", "address": 0, "when": "stop"}
MODBUS = {"type": "modbus", "register_map": "m", "serial": "port"}
SECOND = 10**9


@pytest.mark.parametrize(
    ("packs", "message"),
    [
        ([pack(), pack()], "two packs have the device_id"),
        ([pack(link=SERIAL), pack("b", link=SERIAL)], "same address"),
        ([pack(link=MODBUS), pack("b", link=MODBUS)], "same unit"),
        ([pack(link=SERIAL, coils=[COIL])], "two uses"),
        ([pack(coils=[{"address": 0, "when": "stop"}])], 'give either "serial"'),
        ([pack(link={"type": "modbus", "register_map": "m", "port": 502})], "give either"),
        ([pack(coils=[COIL, COIL | {"inverted": True}])], "inverted"),
        ([pack(timezone="Mars")], "not a zone"),
    ],
)
def test_a_site_that_cannot_work_is_refused(packs, message):
    with pytest.raises(InputError, match=message):
        validate(Site, {"packs": packs}, "site")


def test_polls_so_rare_that_the_data_would_always_go_stale_are_refused(tmp_path):
    site = {"poll_s": 30, "packs": [pack(link=SERIAL, stale_after_s=10)]}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    assert "stale_after_s" in packwatch("edge", "check", tmp_path / "site.yaml", status=2).stderr


def test_by_default_nothing_is_sent_and_listeners_are_local():
    site = validate(Site, {"packs": [pack()]}, "site")
    assert not any([*site.outputs.model_dump().values(), *site.packs[0].coils])
    site = validate(Site, {"packs": [pack()], "outputs": {"http": {"port": 1}}}, "site")
    assert site.outputs.http.bind == "127.0.0.1"


def register_map(text):
    return validate(RegisterMap, yaml.safe_load(text), "map")


def test_registers_are_read_by_type_order_and_scale():
    layout = register_map("""
        word_order: low_first
        current_a: {address: 0, type: i32, scale: -0.001}
        cell_v: [{address: 2, count: 2, scale: 0.001}, {address: 9, type: f32}]
        temp_c: {address: 0, table: input, offset: -40}
        signals: {smoke: {address: 4, bit: 1}, gas: {address: 4, bit: 0}}
    """)
    assert layout.requests() == [("holding", 0, 5), ("holding", 9, 2), ("input", 0, 1)]
    holding = {0: 0xFC18, 1: 0xFFFF, 2: 3650, 3: 0xFFFF, 4: 2, 9: 0x3333, 10: 0x4053}
    words = {("holding", at): word for at, word in holding.items()} | {("input", 0): 65}
    samples = layout.reading(words).samples
    np.testing.assert_equal(samples.cell_v[0], [3.65, nan, 3.3])
    assert (samples.current_a[0], samples.temp_c[0, 0]) == (1, 25)
    assert (samples.signals["smoke"][0], samples.signals["gas"][0]) == (1, 0)


def test_a_long_block_takes_several_requests_and_may_not_overlap():
    layout = register_map("{current_a: {address: 0}, cell_v: {address: 1, count: 260}}")
    assert [count for *_, count in layout.requests()] == [125, 125, 11]
    with pytest.raises(InputError, match="register 5 is used twice"):
        register_map("{current_a: {address: 5}, cell_v: {address: 1, count: 16}}")


@pytest.mark.parametrize(("pack_v", "expected"), [(6.6, 0), (nan, 0), (9.9, nan)])
def test_a_cell_at_zero_is_believed_unless_the_pack_voltage_denies_it(pack_v, expected):
    samples = new_reading([3.3, 3.3, 0], [], {"pack_voltage_v": pack_v}).samples
    np.testing.assert_equal(samples.cell_v[0, 2], expected)


def test_one_bad_value_costs_a_line_nothing_else():
    packs = {"a": validate(Site, {"packs": [pack(timezone="+08:00")]}, "site").packs[0]}
    line = b'\xef\xbb\xbf{"time":"1970-01-01 08:00:01","cell_v_2":"3.7","cell_v_1":"x"}\r\n'
    samples = parse_line(line, packs)[1].samples
    np.testing.assert_equal((samples.time_ns[0], samples.cell_v[0]), (SECOND, [nan, 3.7]))


@pytest.mark.parametrize("step_s", [-3600, 10**9])
def test_the_monitors_clock_runs_evenly_through_a_step_of_the_wall_clock(step_s):
    timeline, times_s, steps_s = Timeline(), [], []
    for second, wall_s in enumerate([9000, 9001, 9002 + step_s, 9003 + step_s]):
        steps_s.append(timeline.place(wall_s * SECOND, wall_s * SECOND, second * SECOND))
        times_s.append(timeline.last_ns // SECOND)
    assert (times_s, steps_s) == ([9000, 9001, 9002, 9003], [0, 0, step_s, 0])


@pytest.mark.parametrize("zone", [None, "UTC", "+08:00", "Europe/Berlin"])
@pytest.mark.parametrize("fraction_ns", [0, 5_000_000, 7])
def test_times_are_written_as_pandas_writes_them(zone, fraction_ns):
    time_ns = 1_782_000_000 * SECOND + fraction_ns
    assert iso_time(time_ns, zone) == pd.Timestamp(time_ns, tz=zone).isoformat()


def test_the_service_loads_no_compiler_no_model_and_no_pandas():
    code = "import sys, packwatch.cli.main, packwatch.edge.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"lightgbm", "numba", "onnxruntime", "pandas"} & set(loaded)


def test_the_example_site_is_valid():
    example = Path(__file__).parents[2] / "deploy/site.yaml"
    shown = json.loads(packwatch("edge", "check", example).stdout)
    assert shown["packs"][1]["protection"]["cell_high_stop_v"] == 3.7
    assert shown["packs"][1]["input"]["register_map"]["cell_v"][0]["count"] == 16
