"""Read-only Modbus TCP registers for a station's SCADA. The nth pack of the site is unit n."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import packwatch.edge.modbus  # noqa: F401  (silences the library's log)
from packwatch.core.events import ACTIONS
from packwatch.edge.site import Listener
from packwatch.edge.status import Status

_FORMAT = 1
_UNKNOWN = -0x8000
_READ_FUNCTIONS = (3, 4)
# Addresses never change: new registers go at the end.
_FLAGS = ("fresh", "predicting", "latched", "limit_charge")
_ORDERS = ("action", "charge", "discharge")
_SCALED = (
    ("measured", "pack_voltage_v", 10),
    ("measured", "current_a", 10),
    ("measured", "highest_cell_v", 1000),
    ("measured", "lowest_cell_v", 1000),
    ("measured", "hottest_c", 10),
    ("measured", "coldest_c", 10),
    ("estimates", "soc_pct", 10),
    ("estimates", "soe_pct", 10),
    ("estimates", "soh_pct", 10),
    ("estimates", "rul_cycles", 1),
    ("estimates", "fault_probability", 1000),
)
_COUNT = 3 + len(_FLAGS) + len(_ORDERS) + len(_SCALED) + 1


def registers(pack: Status) -> list[int]:
    def scaled(value: float | None, factor: int) -> int:
        return _UNKNOWN if value is None else max(-0x7FFF, min(0x7FFF, round(value * factor)))

    values = [
        _FORMAT,
        pack["counters"]["samples"],  # a heartbeat
        len(pack["incidents"]),
        *(int(pack[name]) for name in _FLAGS),
        *(ACTIONS.index(pack[name]) for name in _ORDERS),
        *(scaled(pack[group].get(name), factor) for group, name, factor in _SCALED),
        int(pack["judged"]),
    ]
    return [value & 0xFFFF for value in values]


async def _fill(
    status: Callable[[], Status],
    function: int,
    _start: int,
    _address: int,
    _count: int,
    current: list[int],
    _written: Any,
) -> ExcCodes | None:
    if function not in _READ_FUNCTIONS:
        return ExcCodes.ILLEGAL_FUNCTION
    current[:_COUNT] = registers(status())
    return None


def serve_scada(listener: Listener, packs: list[Callable[[], Status]]) -> int:
    """Listens until the process ends, and gives the port."""
    port: Future[int] = Future()

    async def serve() -> None:
        try:
            block = SimData(0, count=_COUNT, datatype=DataType.REGISTERS, readonly=True)
            devices = [
                SimDevice(unit, [block], action=partial(_fill, status))
                for unit, status in enumerate(packs, start=1)
            ]
            server = ModbusTcpServer(devices, address=(listener.bind, listener.port))
            await server.serve_forever(background=True)
            transport: Any = server.transport
            port.set_result(transport.sockets[0].getsockname()[1])
        except Exception as error:
            port.set_exception(error)
        else:
            await server.serving

    threading.Thread(target=asyncio.run, args=[serve()], name="scada", daemon=True).start()
    return port.result()
