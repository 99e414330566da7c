"""Polls packs over YD/T 1363.3, on a serial line or through TCP."""

import math
import select
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Literal

import serial

from packwatch.edge.inputs.dialects import DIALECTS, Analog, alarm_record, analog_records, request
from packwatch.edge.inputs.frames import Frame, FrameError, Splitter, decode, encode
from packwatch.edge.readings import Reading, new_reading
from packwatch.edge.site import DialectName, Link, Ydt1363Input

# Pylontech and Seplos share a header, and differ tenfold in every scale.
_WRONG_SCALES = (0.1, 10.0)
_DAREN_OTHER_PROBES = 3
# A pack that does not answer the alarm command is not asked at every round.
_ALARMS_RETRY_S = 60.0
_ALARM_MISSES_TO_PAUSE = 3


def reading_of(record: Analog, name: DialectName, flags: Mapping[str, float]) -> Reading:
    dialect, given = DIALECTS[name], record.values
    sum_v = sum(record.cell_mv) / 1000
    if any(
        sum_v and math.isclose(given["voltage_v"], sum_v * s, rel_tol=0.05) for s in _WRONG_SCALES
    ):
        raise FrameError(
            f"the cells add up to {sum_v:g} V but the pack reads {given['voltage_v']:g} V,"
            f" so the dialect is not {name}"
        )
    values = {"current_a": given["current_a"], "pack_voltage_v": given["voltage_v"], **flags}
    if "soc_pct" in given:
        values["bms_soc_pct"] = given["soc_pct"]
    elif given["full_ah"]:
        values["bms_soc_pct"] = 100 * given["remaining_ah"] / given["full_ah"]
    probes = record.temperature_c
    others = {"bms_temp_c": dialect.board, "ambient_c": dialect.ambient}
    places = {key: place for key, place in others.items() if place is not None}
    if len(probes) > len(places):
        values |= {key: probes[place] for key, place in places.items()}
        skipped = {place % len(probes) for place in places.values()}
        if name == "daren":
            skipped = set(range(_DAREN_OTHER_PROBES))
        probes = [value for place, value in enumerate(probes) if place not in skipped]
    return new_reading([mv / 1000 for mv in record.cell_mv], probes, values)


def _open(link: Link) -> serial.Serial:
    if link.serial:
        return serial.Serial(
            link.serial,
            link.baud,
            parity=link.parity[0].upper(),
            stopbits=link.stop_bits,
            timeout=0,
            write_timeout=link.timeout_s,
            exclusive=True,
        )
    host = f"[{link.host}]" if ":" in str(link.host) else link.host
    return serial.serial_for_url(
        f"socket://{host}:{link.port}", timeout=0, write_timeout=link.timeout_s
    )


class Ydt1363Bus:
    def __init__(self, packs: Mapping[str, Ydt1363Input]) -> None:
        self._packs = packs
        self._port: serial.Serial | None = None
        self._flags: dict[str, dict[str, float]] = {name: {} for name in packs}
        self._alarms_due_s = dict.fromkeys(packs, 0.0)
        self._alarm_misses = dict.fromkeys(packs, 0)

    def poll(self, device_id: str, deliver: Callable[[Reading], None]) -> None:
        pack = self._packs[device_id]
        [record] = analog_records(self._exchange(pack, "analog"), pack.dialect)
        # Delivered before the alarms are asked for, which go with the next sample.
        deliver(reading_of(record, pack.dialect, self._flags[device_id]))
        if pack.alarms_every_s is None or not DIALECTS[pack.dialect].flags:
            return
        if time.monotonic() >= self._alarms_due_s[device_id]:
            self._poll_alarms(device_id, pack.alarms_every_s)

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(OSError):
                port.close()

    def _poll_alarms(self, device_id: str, every_s: float) -> None:
        pack = self._packs[device_id]
        try:
            flags = alarm_record(self._exchange(pack, "alarms"), pack.dialect).flags
            self._alarm_misses[device_id] = 0
        except (FrameError, TimeoutError):
            flags = {}  # unknown, which neither trips nor clears
            self._alarm_misses[device_id] += 1
        if self._alarm_misses[device_id] >= _ALARM_MISSES_TO_PAUSE:
            every_s = max(every_s, _ALARMS_RETRY_S)
        # One reply is not to count as two samples, so a new flag is asked for again at once.
        if any(value > self._flags[device_id].get(name, 0) for name, value in flags.items()):
            every_s = 0
        self._flags[device_id] = flags
        self._alarms_due_s[device_id] = time.monotonic() + every_s

    def _exchange(self, pack: Ydt1363Input, wanted: Literal["analog", "alarms"]) -> Frame:
        port = self._port = self._port or _open(pack)
        asked = request(pack.dialect, pack.address, wanted)
        port.read(1 << 16)  # a reply does not name its command, so late ones are thrown away
        port.write(encode(asked))
        splitter, deadline_s = Splitter(), time.monotonic() + pack.timeout_s
        problem: Exception = TimeoutError(f"{pack.place} gave no reply in {pack.timeout_s:g} s")
        while (left_s := deadline_s - time.monotonic()) > 0:
            if not select.select([port], [], [], left_s)[0]:
                break
            for raw in splitter.feed(port.read(4096)):
                try:
                    frame = decode(raw)
                except FrameError as error:
                    problem = error
                    continue
                # Some RS-485 adapters echo the request.
                if frame != asked and frame.address == pack.address:
                    return frame
        raise problem
