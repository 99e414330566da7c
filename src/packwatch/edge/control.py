"""The socket by which `edge status` and `edge reset` reach the service.

It lies in the store's folder and is open to its owner alone. No network listener can reset.
"""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer
from typing import Any

from packwatch.core.errors import InputError

Message = dict[str, Any]

_NAME = "control.sock"
_LONGEST_ADDRESS_BYTES = 100
_TIMEOUT_S = 30


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    if len(os.fsencode(folder / _NAME)) <= _LONGEST_ADDRESS_BYTES:
        yield str(folder / _NAME)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


def serve_control(folder: Path, answer: Callable[[Message], Message]) -> None:
    """Listens until the process ends. The folder has to be this service's own."""

    class Handler(StreamRequestHandler):
        timeout = _TIMEOUT_S

        def handle(self) -> None:
            with suppress(OSError, ValueError, KeyError, TypeError):
                try:
                    reply = answer(json.loads(self.rfile.readline(1 << 16)))
                except InputError as error:
                    reply = {"error": [error.place, error.cause, error.cure]}
                self.wfile.write(json.dumps(reply).encode() + b"\n")

    (folder / _NAME).unlink(missing_ok=True)
    with _address(folder) as address:
        server = ThreadingUnixStreamServer(address, Handler, bind_and_activate=False)
        server.server_bind()
    (folder / _NAME).chmod(0o600)
    server.server_activate()
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, name="control", daemon=True).start()


def ask_service(folder: Path, message: Message) -> Message:
    try:
        with socket.socket(socket.AF_UNIX) as channel, _address(folder) as address:
            channel.settimeout(_TIMEOUT_S)
            channel.connect(address)
            channel.sendall(json.dumps(message).encode() + b"\n")
            with channel.makefile("rb") as replies:
                reply: Message = json.loads(replies.readline())
    except (OSError, ValueError) as error:
        cure = "Start `packwatch edge run`, and run this as the same user"
        raise InputError(folder, f"no service answers there ({error})", cure) from None
    if "error" in reply:
        raise InputError(*reply["error"])
    return reply
