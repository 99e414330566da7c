"""A BMS to be polled: YD/T 1363.3 on a pseudo-terminal or a socket, and Modbus TCP or RTU."""

import asyncio
import os
import select
import socket
import struct
import threading
import time
import tty
from concurrent.futures import Future
from contextlib import suppress

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from packwatch.edge.inputs.frames import READ_ANALOG, Frame, Splitter, decode, encode

REGISTER_MAP = """
current_a: {address: 0, type: i16, scale: 0.01}
temp_c: {address: 1, count: 2, type: i16, scale: 0.1}
cell_v: {address: 3, count: 4, scale: 0.001}
"""


class Terminal:
    """A pseudo-terminal whose far end is `path`. Runs `serve` until closed."""

    def __init__(self):
        self.near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path = os.ttyname(self._far)
        self.closed = False

    def start(self, serve):
        def run():
            with suppress(OSError):
                serve()
            os.close(self.near)
            os.close(self._far)

        threading.Thread(target=run, daemon=True).start()


class PacePacks:
    """Packs of 16 cells on one link. A test sets their readings, silence and noise."""

    def __init__(self, *addresses):
        self.cell_mv = {address: [3300] * 16 for address in addresses}
        self.status = bytearray([0, 0, 0x06, 0, 0, 0, 0, 0, 0])
        self.silent, self.noise, self.commands = set(), b"", set()
        self._terminal = self._listener = None

    def on_terminal(self):
        self._terminal = terminal = Terminal()
        terminal.start(lambda: self._serve(terminal.near, lambda: terminal.closed))
        return {"serial": terminal.path}

    def on_socket(self):
        self._listener = listener = socket.create_server(("127.0.0.1", 0))

        def accept():
            with suppress(OSError):
                while True:
                    with listener.accept()[0] as client, suppress(ConnectionError):
                        self._serve(client.fileno(), lambda: False)

        threading.Thread(target=accept, daemon=True).start()
        return {"host": "127.0.0.1", "port": listener.getsockname()[1]}

    def close(self):
        if self._terminal:
            self._terminal.closed = True
        if self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
            self._listener.close()

    def _serve(self, descriptor, closed):
        splitter = Splitter()
        while not closed():
            if select.select([descriptor], [], [], 0.2)[0]:
                if not (received := os.read(descriptor, 4096)):
                    return
                for asked in map(decode, splitter.feed(received)):
                    self.commands.add(asked.code)
                    if asked.address not in self.silent:
                        os.write(descriptor, self.noise + self._reply(asked))

    def _reply(self, asked):
        cells = self.cell_mv[asked.address]
        if asked.code == READ_ANALOG:
            tail = (-225, sum(cells), 5000, 3, 10_000, 140, 10_000)
            record = struct.pack(">B16HB6HhHHBHHH", 16, *cells, 6, *[2980] * 6, *tail)
        else:
            record = bytes([16, *[0] * 16, 6, *[0] * 9]) + self.status
        return encode(Frame(0x25, asked.address, 0x46, 0, bytes([0, asked.address]) + record))


class ModbusDevice:
    """Unit 1, with the registers of REGISTER_MAP and coils whose writes are noted.

    Requests for any other unit get no answer.
    """

    def __init__(self, *, port=0, rtu=False):
        self.registers = [0, 250, 250, *[3300] * 4]
        self.coils, self.writes = {}, []
        self._unit_byte = 0 if rtu else 6
        self._terminal = None
        started = Future()
        serving = self._serve(port, FramerType.RTU if rtu else FramerType.SOCKET, started)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True)
        self._thread.start()
        self.link = {"host": "127.0.0.1", "port": started.result()}

    def on_terminal(self):
        """For RTU: the server's bytes, passed through a pseudo-terminal."""
        self._terminal = terminal = Terminal()

        def relay():
            with socket.create_connection(("127.0.0.1", self.link["port"])) as server:
                other = {terminal.near: server.fileno(), server.fileno(): terminal.near}
                while not terminal.closed:
                    for source in select.select(list(other), [], [], 0.2)[0]:
                        os.write(other[source], os.read(source, 4096))

        terminal.start(relay)
        return {"serial": terminal.path, "baud": 115200}

    def close(self):
        if self._terminal:
            self._terminal.closed = True
        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop)
            self._thread.join()

    def _only_unit_one(self, sending, packet):
        return b"" if sending and packet[self._unit_byte] != 1 else packet

    async def _access(self, function, start, address, count, current, written):
        if written:
            self.coils[address] = bool(written[0])
            self.writes.append((time.monotonic(), address, bool(written[0])))
        elif function in (3, 4):
            current[: len(self.registers)] = self.registers

    async def _serve(self, port, framer, started):
        block = SimData(0, count=64, datatype=DataType.REGISTERS)
        device = SimDevice(1, [block], action=self._access)
        self._loop = asyncio.get_running_loop()
        self._server = ModbusTcpServer(
            device, framer=framer, address=("127.0.0.1", port), trace_packet=self._only_unit_one
        )
        await self._server.serve_forever(background=True)
        started.set_result(self._server.transport.sockets[0].getsockname()[1])
        await self._server.serving
