"""The far end of a gateway's uplink, on loopback, with a line that can be cut."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


class _Handler(BaseHTTPRequestHandler):
    server: "Receiver"

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.records += [json.loads(line) for line in body.splitlines()]
        self.send_response(HTTPStatus.NO_CONTENT)
        self.end_headers()

    def log_message(self, *arguments: Any) -> None:
        """Requests are not logged."""


class Receiver(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/events"
        self.records: list[dict[str, Any]] = []
        self.cut = False

    def verify_request(self, *arguments: Any) -> bool:
        """While cut it drops each connection unread. It keeps its port, which others might take."""
        return not self.cut


@contextmanager
def receiving() -> Iterator[Receiver]:
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
