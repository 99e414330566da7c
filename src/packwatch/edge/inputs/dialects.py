"""What each maker puts into a YD/T 1363.3 frame. Only the two read commands can be built."""

from dataclasses import dataclass, field
from typing import Literal

from packwatch.edge.inputs.frames import READ_ALARMS, READ_ANALOG, Frame, FrameError
from packwatch.edge.site import DialectName

_RETURN_CODES = {
    0x01: "wrong version",
    0x02: "wrong checksum",
    0x03: "wrong length checksum",
    0x04: "unknown command",
    0x05: "malformed command",
    0x06: "unacceptable data",
    0x90: "wrong address",
    0x91: "internal bus fault",
    0xE1: "wrong device class",
    0xE3: "device fault",
}

# A status byte, counted from 1 as the manuals do, and a mask of its bits.
Bits = tuple[int, int]


@dataclass(frozen=True)
class Dialect:
    version: int
    device_class: int = 0x46
    # Counts to the ampere, volt and ampere-hour.
    per_a: int = 100
    per_v: int = 100
    per_ah: int = 100
    zero_c: int = 2731
    # Where the probes that are not on cells come in the list of temperatures.
    ambient: int | None = -2
    board: int = -1
    pack_codes: int = 2
    status_count_byte: bool = True
    switches: tuple[Bits, Bits] | None = None  # charge, discharge
    flags: dict[str, tuple[Bits, ...]] = field(default_factory=dict)


_SEPLOS_FLAGS: dict[str, tuple[Bits, ...]] = {
    "sensing_fault": ((1, 0x07), (11, 0xFF), (12, 0xFF)),
    "switch_fault": ((1, 0x60),),
    "connection_fault": ((6, 0x60),),
    "bms_protection": ((2, 0xAA), (3, 0xAA), (4, 0x1A), (5, 0xFA)),
}
DIALECTS: dict[DialectName, Dialect] = {
    "pylontech": Dialect(
        0x20, per_a=10, per_v=1000, per_ah=1000, ambient=None, board=0, pack_codes=3,
        status_count_byte=False, switches=((2, 0x02), (2, 0x04)),
        flags={"bms_protection": ((1, 0xF7), (4, 0xFF), (5, 0xFF))},
    ),
    "seplos": Dialect(0x20, switches=((7, 0x02), (7, 0x01)), flags=_SEPLOS_FLAGS),
    "pace": Dialect(
        0x25, per_v=1000, zero_c=2730, ambient=-1, board=-2, pack_codes=3,
        status_count_byte=False, switches=((3, 0x02), (3, 0x04)),
        flags={
            "sensing_fault": ((5, 0x24),),
            "switch_fault": ((5, 0x03),),
            "bms_protection": ((1, 0x7F), (2, 0x7F)),
        },
    ),
    "eg4": Dialect(
        0x20, 0x4A, switches=((7, 0x02), (7, 0x01)),
        flags={
            "switch_fault": ((1, 0x60),),
            "smoke": ((3, 0x20),),
            "bms_protection": ((2, 0xAA), (3, 0x1A), (4, 0xAA), (5, 0xFA)),
        },
    ),
    # The meanings of these two makers' alarm bits are not known.
    "daren": Dialect(0x22, 0x4A, ambient=0, board=2),
    "boqiang": Dialect(0x26),
}  # fmt: skip


@dataclass(frozen=True)
class Analog:
    cell_mv: list[int]
    temperature_c: list[float]  # all of them, in the frame's order
    values: dict[str, float]


@dataclass(frozen=True)
class Alarms:
    cell_codes: list[int]
    temperature_codes: list[int]
    pack_codes: list[int]
    status_bytes: list[int]
    charge_switch_on: bool
    discharge_switch_on: bool
    flags: dict[str, float]  # as optional signals


class _Payload:
    def __init__(self, reply: Frame, name: DialectName) -> None:
        if reply.code:
            meaning = _RETURN_CODES.get(reply.code, "no known meaning")
            raise FrameError(f"the pack refused with code {reply.code:02X} ({meaning})")
        self._info, self._name, self._position = reply.info, name, 0

    def misfit(self) -> FrameError:
        return FrameError(f"a reply does not have the layout of the {self._name} dialect")

    def number(self, size: int = 2, *, signed: bool = False) -> int:
        start, self._position = self._position, self._position + size
        if self._position > len(self._info):
            raise self.misfit()
        return int.from_bytes(self._info[start : self._position], signed=signed)

    def counted(self, size: int, *, extra: int = 0, signed: bool = False) -> list[int]:
        return [self.number(size, signed=signed) for _ in range(self.number(1) + extra)]

    def rest(self) -> list[int]:
        return list(self._info[self._position :])


def request(name: DialectName, address: int, wanted: Literal["analog", "alarms"]) -> Frame:
    dialect = DIALECTS[name]
    info = {"eg4": b"", "boqiang": b"\x01"}.get(name, bytes([address]))
    command = READ_ANALOG if wanted == "analog" else READ_ALARMS
    return Frame(dialect.version, address, dialect.device_class, command, info)


def _vendor_items(payload: _Payload, name: DialectName) -> dict[str, float]:
    per_ah, count = DIALECTS[name].per_ah, payload.number(1)
    # This also refuses a late reply to the alarm command, which has no other mark.
    if count < {"seplos": 6, "pace": 3}.get(name, 2):
        raise payload.misfit()
    items = {"full_ah": payload.number() / per_ah}
    if name == "seplos":
        items |= {"soc_pct": payload.number() / 10, "design_ah": payload.number() / per_ah}
    items["cycles"] = payload.number()
    if name == "seplos":
        items |= {"soh_pct": payload.number() / 10, "port_voltage_v": payload.number() / 100}
    elif name == "pace":
        items["design_ah"] = payload.number() / per_ah
    elif name == "pylontech" and count == 4:
        items |= {key: payload.number(3) / per_ah for key in ("remaining_ah", "full_ah")}
    return items


def _record(payload: _Payload, name: DialectName) -> Analog:
    dialect = DIALECTS[name]
    cell_mv = payload.counted(2)
    temperatures = payload.counted(2, extra=2 if name == "eg4" else 0)
    values = {
        "current_a": payload.number(signed=True) / dialect.per_a,
        "voltage_v": payload.number() / dialect.per_v,
        "remaining_ah": payload.number() / dialect.per_ah,
    }
    if name == "eg4":
        values |= {"full_ah": payload.number() / dialect.per_ah, "cycles": payload.number()}
        if payload.number(1) < 2:
            raise payload.misfit()
        values |= {"soc_pct": payload.number(), "soh_pct": payload.number()}
    else:
        values |= _vendor_items(payload, name)
    return Analog(cell_mv, [(each - dialect.zero_c) / 10 for each in temperatures], values)


def _daren_record(payload: _Payload) -> Analog:
    values = {"soc_pct": payload.number() / 100, "voltage_v": payload.number() / 100}
    cell_mv = payload.counted(2)
    temperatures = [payload.number(signed=True) for _ in range(3)]
    temperatures += payload.counted(2, signed=True)
    values["current_a"] = payload.number(signed=True) / 100
    payload.number()  # internal resistance, in an unconfirmed unit
    values["soh_pct"] = payload.number()
    payload.number(1)  # the maker's own
    values |= {key: payload.number() / 100 for key in ("full_ah", "remaining_ah")}
    values["cycles"] = payload.number()
    return Analog(cell_mv, [each / 10 for each in temperatures], values)


def analog_records(reply: Frame, name: DialectName, *, all_packs: bool = False) -> list[Analog]:
    """`all_packs` says that the request was for FF, a whole stack."""
    payload = _Payload(reply, name)
    payload.number(1)  # flags for unread changes
    if name == "daren":
        records = [_daren_record(payload)]
    else:
        count = payload.number(1)
        records = [_record(payload, name) for _ in range(count if all_packs else 1)]
    if not all(record.cell_mv for record in records):
        raise payload.misfit()
    return records


def alarm_record(reply: Frame, name: DialectName) -> Alarms:
    dialect, payload = DIALECTS[name], _Payload(reply, name)
    if dialect.switches is None:
        raise payload.misfit()
    payload.number(2)  # flags for unread changes, and the pack's number
    cell_codes = payload.counted(1)
    temperature_codes = payload.counted(1, extra=2 if name == "eg4" else 0)
    pack_codes = [payload.number(1) for _ in range(dialect.pack_codes)]
    if dialect.status_count_byte:
        payload.number(1)
    status = payload.rest()
    # A late reply to the analog command would have its millivolts here.
    if not cell_codes or any(0x02 < code < 0x80 for code in cell_codes):
        raise payload.misfit()

    def is_set(bits: Bits) -> bool:
        byte, mask = bits
        if byte > len(status):
            raise payload.misfit()
        return bool(status[byte - 1] & mask)

    flags = {flag: float(any(map(is_set, bits))) for flag, bits in dialect.flags.items()}
    charge, discharge = map(is_set, dialect.switches)
    return Alarms(cell_codes, temperature_codes, pack_codes, status, charge, discharge, flags)
