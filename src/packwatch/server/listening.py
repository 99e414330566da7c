"""The socket, TLS and the web server."""

import ipaddress
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import uvicorn

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.server.app import create_app
from packwatch.server.controller import Controller
from packwatch.server.hub import Hub

_BACKLOG = 2048


def _check_tls(certificate: Path | None, key: Path | None) -> None:
    if certificate is None:
        if key:
            raise InputError("--tls-key", "it needs a certificate", "Give --tls-cert too")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, lambda: b"")
    except OSError as error:
        cause = f"it cannot be used with its key ({error.strerror})"
        cure = "Give --tls-cert and --tls-key as PEM files that belong together, with no password"
        raise InputError(certificate, cause, cure) from None


def _bind(host: str, port: int, *, protected: bool) -> socket.socket:
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        cure = "Give one of this machine's, or 0.0.0.0 for all"
        raise InputError("--host", f"{quoted(host)} is not an IP address", cure) from None
    if not (address.is_loopback or protected):
        cure = "Give --tls-cert and --tls-key, or --no-tls if a proxy or VPN encrypts the traffic"
        raise InputError(host, "tokens would cross the network in the clear", cure)
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        listener = socket.create_server((str(address), port), family=family, backlog=_BACKLOG)
    except OSError as error:
        cause = f"the server cannot listen there ({error.strerror})"
        raise InputError(f"{host}:{port}", cause, "Choose another --host or --port") from None
    # Connections inherit it. Without it, each answer waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server:
    """It listens from its making, so that a request may be sent as soon as `url` is known."""

    def __init__(
        self,
        hub: Hub,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        certificate: Path | None = None,
        key: Path | None = None,
        no_tls: bool = False,
    ) -> None:
        _check_tls(certificate, key)
        self._hub = hub
        self._socket = _bind(host, port, protected=no_tls or certificate is not None)
        host, port = self._socket.getsockname()[:2]
        shown = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if certificate else 'http'}://{shown}:{port}"
        config = uvicorn.Config(
            create_app(hub),
            ssl_certfile=certificate,
            ssl_keyfile=key,
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            lifespan="off",
            ws="none",
            backlog=_BACKLOG,
            timeout_graceful_shutdown=5,
        )
        self._web = uvicorn.Server(config)

    def run(self, judging: bool = True) -> None:
        """Until SIGINT or SIGTERM."""
        with self._socket, Controller(self._hub).running() if judging else nullcontext():
            self._web.run([self._socket])

    @contextmanager
    def in_background(self, *, judging: bool = True) -> Iterator[str]:
        thread = threading.Thread(target=self.run, args=[judging], name="server", daemon=True)
        thread.start()
        try:
            yield self.url
        finally:
            self._web.should_exit = True
            thread.join()
