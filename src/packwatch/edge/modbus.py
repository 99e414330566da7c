"""Modbus clients: TCP to an address, RTU on a serial line."""

import logging

from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from packwatch.edge.site import Link

Client = ModbusSerialClient | ModbusTcpClient

# Failures become events. The library's own log would write to a pipe that may be blocked.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


def connected_client(link: Link) -> Client:
    client: Client
    if link.serial:
        client = ModbusSerialClient(
            link.serial,
            baudrate=link.baud,
            parity=link.parity[0].upper(),
            stopbits=link.stop_bits,
            timeout=link.timeout_s,
            retries=0,
        )
    else:
        client = ModbusTcpClient(
            str(link.host), port=link.port or 0, timeout=link.timeout_s, retries=0
        )
    if not client.connect():
        raise ConnectionError(f"{link.place} cannot be reached")
    return client


def disconnect(client: Client | None) -> None:
    if client:
        client.close()  # type: ignore[no-untyped-call]
