"""Where a Modbus BMS keeps its readings, and how they are scaled."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from packwatch.core.settings import Settings
from packwatch.edge.readings import SINGLE_VALUES, Reading, new_reading
from packwatch.edge.site import AnyCase
from packwatch.telemetry.schema import OPTIONAL_SIGNALS

Table = Literal["holding", "input"]
Words = Mapping[tuple[Table, int], int]

_FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}
_USUAL_INVALID = {
    "u16": [0xFFFF],
    "i16": [0x7FFF, -0x8000],
    "u32": [0xFFFF_FFFF],
    "i32": [0x7FFF_FFFF, -0x8000_0000],
}
_ADDRESSES = 0x10000


class Register(Settings):
    """value = raw × scale + offset"""

    address: int = Field(ge=0, lt=_ADDRESSES)  # as sent, counted from 0
    table: Annotated[Table | None, AnyCase] = None
    type: Annotated[Literal["u16", "i16", "u32", "i32", "f32"], AnyCase] = "u16"
    scale: float = 1
    offset: float = 0
    bit: int | None = Field(None, ge=0, le=15)
    invalid: list[int] | None = None  # raw codes for "no reading"

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 would hide every reading")
        if self.bit is not None and self.type != "u16":
            raise ValueError("only a u16 has bits")
        if self.starts()[-1] + self.width > _ADDRESSES:
            raise ValueError("it runs past the last address, 65535")
        return self

    @property
    def width(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    def starts(self) -> range:
        return range(self.address, self.address + 1)

    def value(self, words: list[int]) -> float:
        (raw,) = struct.unpack(_FORMATS[self.type], struct.pack(f">{len(words)}H", *words))
        if raw in (_USUAL_INVALID.get(self.type, []) if self.invalid is None else self.invalid):
            return math.nan
        if self.bit is not None:
            raw = raw >> self.bit & 1
        # Rounded, so that 3650 × 0.001 is exactly the 3.65 of a limit.
        return round(float(raw * self.scale + self.offset), 6)


class Block(Register):
    count: int = Field(1, ge=1, le=1000)
    stride: int | None = Field(None, ge=1)  # from one value's address to the next

    def starts(self) -> range:
        stride = self.stride or self.width
        return range(self.address, self.address + self.count * stride, stride)


Blocks = Annotated[list[Block], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)]


class RegisterMap(Settings):
    table: Annotated[Table, AnyCase] = "holding"
    word_order: Annotated[Literal["high_first", "low_first"], AnyCase] = "high_first"
    most_registers: int = Field(125, ge=2, le=125)  # in one request
    current_a: Register  # positive charges; a negative scale turns it round
    cell_v: Blocks = Field(min_length=1)
    temp_c: Blocks = []
    pack_voltage_v: Register | None = None
    ambient_c: Register | None = None
    bms_soc_pct: Register | None = None
    signals: dict[str, Register] = {}

    @field_validator("signals")
    @classmethod
    def _known_signals(cls, signals: dict[str, Register]) -> dict[str, Register]:
        if unknown := sorted(signals.keys() - set(OPTIONAL_SIGNALS)):
            raise ValueError(f'"{unknown[0]}" is none of {", ".join(OPTIONAL_SIGNALS)}')
        return signals

    @model_validator(mode="after")
    def _no_overlap(self) -> Self:
        seen = set()
        for register in self._registers():
            for place in self._places(register) if register.bit is None else ():
                if place in seen:
                    raise ValueError(f"{place[0]} register {place[1]} is used twice")
                seen.add(place)
        return self

    def requests(self) -> list[tuple[Table, int, int]]:
        """Table, address and count. None spans a hole, and none splits a value."""
        values = {
            (each.table or self.table, start, each.width)
            for each in self._registers()
            for start in each.starts()
        }
        requests: list[tuple[Table, int, int]] = []
        for table, start, width in sorted(values):
            if requests:
                last_table, address, count = requests[-1]
                fits = count + width <= self.most_registers
                if fits and (last_table, address + count) == (table, start):
                    requests[-1] = (table, address, count + width)
                    continue
            requests.append((table, start, width))
        return requests

    def reading(self, words: Words) -> Reading:
        def values(*registers: Register) -> list[float]:
            order = 1 if self.word_order == "high_first" else -1
            return [
                each.value(
                    [words[each.table or self.table, start + i] for i in range(each.width)][::order]
                )
                for each in registers
                for start in each.starts()
            ]

        singles = {name: values(register)[0] for name, register in self._singles().items()}
        return new_reading(values(*self.cell_v), values(*self.temp_c), singles)

    def _singles(self) -> dict[str, Register]:
        given = {name: getattr(self, name) for name in SINGLE_VALUES}
        return {name: register for name, register in given.items() if register} | self.signals

    def _registers(self) -> list[Register]:
        return [*self._singles().values(), *self.cell_v, *self.temp_c]

    def _places(self, register: Register) -> Iterator[tuple[Table, int]]:
        for start in register.starts():
            for word in range(register.width):
                yield register.table or self.table, start + word
