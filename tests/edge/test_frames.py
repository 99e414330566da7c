import json
import random
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.edge.inputs.dialects import DIALECTS, alarm_record, analog_records, request
from packwatch.edge.inputs.frames import READ_ANALOG, Frame, FrameError, Splitter, decode, encode
from packwatch.edge.inputs.ydt1363 import reading_of


@pytest.fixture(scope="module")
def vectors(measured_data):
    lines = (measured_data / "protocol/frames.jsonl").read_text().splitlines()
    return [(vector, decode(vector["frame"].encode())) for vector in map(json.loads, lines)]


def replies(vectors, dialect, command=READ_ANALOG):
    wanted = (dialect, command, "reply")
    return [f for v, f in vectors if (v["dialect"], v["command"], v["direction"]) == wanted]


def test_every_published_frame_is_decoded(vectors):
    assert len(vectors) == 24
    for vector, frame in vectors:
        expected, dialect = vector["expected"], vector["dialect"]
        header = (frame.version, frame.address, frame.device_class, frame.code, 2 * len(frame.info))
        assert header == tuple(expected[key] for key in ("ver", "adr", "cid1", "cid2", "lenid"))
        assert encode(frame) == vector["frame"].encode()
        if vector["direction"] == "request":
            assert request(dialect, frame.address, "analog") == frame
            continue
        if frame.code:
            with pytest.raises(FrameError, match="unknown command"):
                analog_records(frame, dialect)
            continue
        if vector["command"] == READ_ANALOG:
            records = analog_records(frame, dialect, all_packs=vector.get("all_packs", False))
            found = [asdict(record) | record.values for record in records]
        else:
            found = [asdict(alarm_record(frame, dialect))]
            assert not any(found[0]["flags"].values())
        for record, published in zip(found, expected["packs"], strict=True):
            assert {key: record[key] for key in published} == published


def test_a_late_reply_to_the_other_command_is_refused(vectors):
    for vector, frame in vectors:
        if "packs" in vector["expected"] and vector["dialect"] != "boqiang":
            other = alarm_record if vector["command"] == READ_ANALOG else analog_records
            with pytest.raises(FrameError, match="layout"):
                other(frame, vector["dialect"])


def test_the_wrong_dialect_is_named(vectors):
    [record] = analog_records(replies(vectors, "seplos")[0], "pylontech")
    with pytest.raises(FrameError, match="the dialect is not pylontech"):
        reading_of(record, "pylontech", {})


def test_a_valid_frame_with_no_measurement_is_missing_data(vectors):
    [record] = analog_records(replies(vectors, "boqiang")[0], "boqiang")
    samples = reading_of(record, "boqiang", {}).samples
    assert np.isnan([*samples.cell_v[0], *samples.temp_c[0], *samples.pack_voltage_v]).all()


@pytest.mark.parametrize(
    ("dialect", "probes", "ambient_c", "board_c"),
    [
        ("pace", [24.1, 23.9, 23.9, 23.9], 27.4, 26.5),
        ("seplos", [25.1, 24.5, 23.6, 25.1], 25.0, 24.7),
        ("pylontech", [22.0] * 4, np.nan, 23.0),
        ("daren", [26.0] * 4, 27.0, 27.0),
    ],
)
def test_only_cell_probes_count_as_cell_temperatures(vectors, dialect, probes, ambient_c, board_c):
    [record] = analog_records(replies(vectors, dialect)[0], dialect)
    samples = reading_of(record, dialect, {}).samples
    found = (samples.temp_c[0].tolist(), samples.ambient_c[0], samples.signals["bms_temp_c"][0])
    np.testing.assert_equal(found, (probes, ambient_c, board_c))


def test_damaged_frames_give_only_results_or_frame_errors(vectors):
    chance, outcomes = random.Random(0), {"read": 0, "refused": 0}
    for _ in range(20_000):
        frame = chance.choice(vectors)[1]
        # Half are damaged under a valid checksum, or few would reach the payload's reader.
        sealed = chance.random() < 0.5
        content = bytearray(frame.info if sealed else encode(frame))
        for _ in range(chance.randint(1, 4)):
            at = chance.randint(0, len(content))
            content[at : at + chance.choice([0, 1, 1, 1, 40])] = chance.randbytes(
                chance.randint(0, 2)
            )
        raw = encode(replace(frame, info=bytes(content))) if sealed else bytes(content)
        dialect = chance.choice(list(DIALECTS))
        with suppress(FrameError):
            alarm_record(decode(raw), dialect)
        try:
            for record in analog_records(decode(raw), dialect, all_packs=chance.random() < 0.2):
                reading_of(record, dialect, {})
            outcomes["read"] += 1
        except FrameError:
            outcomes["refused"] += 1
    assert min(outcomes.values()) > 500


@given(st.binary(max_size=300), st.binary(max_size=60), st.integers(1, 50))
def test_a_frame_is_found_after_any_noise(noise, info, piece_size):
    frame, splitter = Frame(0x20, 2, 0x46, 0, info), Splitter()
    stream = noise + encode(frame)
    pieces = (stream[at : at + piece_size] for at in range(0, len(stream), piece_size))
    assert decode([raw for piece in pieces for raw in splitter.feed(piece)][-1]) == frame
