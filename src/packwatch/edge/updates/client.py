"""The gateway's requests to its server. No proxy is used, and no redirect followed."""

import http.client
import json
import re
import ssl
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from urllib.parse import urlsplit

from packwatch.core.errors import InputError
from packwatch.core.text import detect_encoding, quoted
from packwatch.edge.outputs.outbox import Records, as_json_lines
from packwatch.edge.site import Gateway
from packwatch.release.reports import GatewayReport
from packwatch.release.signing import MAX_ENVELOPE_BYTES

_TIMEOUT_S = 30.0
_PIECE_BYTES = 1 << 16
# An answer that trickles more slowly than this would hold up the next poll for ever.
_LEAST_BYTES_PER_S = 1000
_LONGEST_REASON_BYTES = 2000
_TOKEN = re.compile(r"[!-~]{1,1000}")


class ServerError(ConnectionError):
    def __init__(self, status: int, body: bytes) -> None:
        reason = ""
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            reason = f", {quoted(json.loads(body)['detail'], 200)}"
        super().__init__(f"the server answered with status {status}{reason}")
        self.status = status


def _pieces(response: http.client.HTTPResponse) -> Iterator[bytes]:
    deadline_s = time.monotonic() + _TIMEOUT_S
    while piece := response.read1(_PIECE_BYTES):
        yield piece
        if time.monotonic() > (deadline_s := deadline_s + len(piece) / _LEAST_BYTES_PER_S):
            raise TimeoutError("the answer comes too slowly")
    if response.length:
        raise ConnectionError("the answer was cut off")


class Client:
    """It reads its files for each request, so a new token or certificate needs no restart."""

    def __init__(self, gateway: Gateway) -> None:
        self._settings, self._folder = gateway.update_settings(), gateway.folder
        self._address = urlsplit(self._settings.server or "")

    def check(self) -> None:
        """Of the files alone: the server is not asked."""
        self._token()
        self._connection().close()

    def manifest(self) -> bytes | None:
        """None if nothing has been released."""
        envelope = bytearray()
        with self._request("GET", "manifest") as response:
            for piece in _pieces(response):
                envelope += piece
                if len(envelope) > MAX_ENVELOPE_BYTES:
                    break  # and it will be refused for that
            return None if response.status == HTTPStatus.NO_CONTENT else bytes(envelope)

    def bundle_file(self, sha256: str, name: str) -> Iterator[bytes]:
        try:
            with self._request("GET", f"bundles/{sha256}/{name}") as response:
                yield from _pieces(response)
        except InputError as error:  # of the token, and no reason to refuse the bundle
            raise ConnectionError(str(error)) from None

    def send_report(self, report: GatewayReport) -> None:
        self._post("reports", report.model_dump_json().encode(), "application/json")

    def send_events(self, records: Records) -> None:
        try:
            self._post("events", as_json_lines(records), "application/x-ndjson")
        except ServerError as error:
            if error.status != HTTPStatus.REQUEST_ENTITY_TOO_LARGE or len(records) == 1:
                raise
            self.send_events(records[: len(records) // 2])
            self.send_events(records[len(records) // 2 :])

    def _post(self, route: str, body: bytes, kind: str) -> None:
        with self._request("POST", route, body, {"Content-Type": kind}):
            pass

    @contextmanager
    def _request(
        self,
        method: str,
        route: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> Iterator[http.client.HTTPResponse]:
        headers = {"Authorization": f"Bearer {self._token()}", **(headers or {})}
        with closing(self._connection()) as connection:
            connection.request(
                method, f"{self._address.path.rstrip('/')}/v1/{route}", body, headers
            )
            with connection.getresponse() as response:
                if response.status // 100 != 2:
                    raise ServerError(response.status, response.read(_LONGEST_REASON_BYTES))
                yield response

    def _connection(self) -> http.client.HTTPConnection:
        if self._address.scheme == "http":
            return http.client.HTTPConnection(self._address.netloc, timeout=_TIMEOUT_S)
        path = self._settings.ca_file and self._folder / self._settings.ca_file
        try:
            context = ssl.create_default_context(cafile=path)
        except OSError as error:
            cause = f"it cannot be read as certificates ({error.strerror})"
            raise InputError(path or "ca_file", cause, "Name a PEM file") from None
        return http.client.HTTPSConnection(
            self._address.netloc, timeout=_TIMEOUT_S, context=context
        )

    def _token(self) -> str:
        path = self._folder / (self._settings.token_file or "")
        cure = "Put there the token that the server gave for this gateway, and nothing else"
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise InputError(path, f"it cannot be read ({error.strerror})", cure) from None
        token = raw.decode(detect_encoding(raw), errors="replace").strip()
        if not _TOKEN.fullmatch(token):
            raise InputError(path, "it holds no token", cure)
        return token
