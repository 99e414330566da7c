"""Polls packs over Modbus. It only ever reads."""

from collections.abc import Callable, Mapping
from pathlib import Path

from pymodbus.exceptions import ConnectionException

from packwatch.core.settings import load_settings
from packwatch.edge.inputs.register_map import RegisterMap, Table
from packwatch.edge.modbus import Client, connected_client, disconnect
from packwatch.edge.readings import Reading
from packwatch.edge.site import ModbusInput


class ModbusBus:
    def __init__(self, packs: Mapping[str, ModbusInput], folder: Path) -> None:
        self._packs = packs
        self._maps = {
            name: load_settings(RegisterMap, folder / pack.register_map)
            for name, pack in packs.items()
        }
        self._requests = {name: each.requests() for name, each in self._maps.items()}
        self._client: Client | None = None

    def poll(self, device_id: str, deliver: Callable[[Reading], None]) -> None:
        pack = self._packs[device_id]
        client = self._client = self._client or connected_client(pack)
        words: dict[tuple[Table, int], int] = {}
        for table, address, count in self._requests[device_id]:
            read = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            try:
                reply = read(address, count=count, device_id=pack.unit)
            except ConnectionException:
                raise ConnectionError(f"the connection to {pack.place} was lost") from None
            if reply.isError() or len(reply.registers) != count:
                raise ValueError(
                    f"{pack.place} did not give {table} registers {address} to"
                    f" {address + count - 1} (exception code {reply.exception_code})"
                )
            words |= {(table, address + i): word for i, word in enumerate(reply.registers)}
        deliver(self._maps[device_id].reading(words))

    def close(self) -> None:
        client, self._client = self._client, None
        disconnect(client)
