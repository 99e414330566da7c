"""What stands before every route: the token, the rate of requests, and the size of the body."""

import asyncio
import base64
import math
import threading
import time

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from packwatch.server.hub import Hub
from packwatch.server.tokens import Holder, holder_of

_BODY_TIMEOUT_S = 60
_MINUTE_S = 60
_FAILURES_PER_MINUTE = 60  # for each address


class RateLimit:
    """A token bucket for each caller, which holds one minute's requests."""

    def __init__(self, per_minute: int) -> None:
        self._size = per_minute
        self._buckets: dict[str, tuple[float, float]] = {}  # requests left, and when
        self._swept_s = time.monotonic()
        self._lock = threading.Lock()

    def spend(self, caller: str) -> None:
        with self._lock:
            now_s = time.monotonic()
            if now_s - self._swept_s > _MINUTE_S:  # a bucket that is full again need not be kept
                recent = {c: b for c, b in self._buckets.items() if now_s - b[1] < _MINUTE_S}
                self._buckets, self._swept_s = recent, now_s
            left, then_s = self._buckets.get(caller, (self._size, now_s))
            left = min(self._size, left + (now_s - then_s) * self._size / _MINUTE_S)
            if left < 1:
                wait_s = math.ceil((1 - left) * _MINUTE_S / self._size)
                raise HTTPException(429, "Too many requests.", {"Retry-After": str(wait_s)})
            self._buckets[caller] = (left - 1, now_s)


def _token(request: Request, *, browser: bool) -> str:
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip()
    # A browser sends these unasked, even for another site's form. So they only ever read.
    if browser and scheme.lower() == "basic":
        try:
            return base64.b64decode(value).decode().rpartition(":")[2].strip()
        except ValueError:
            pass
    return ""


class Guards:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._requests = RateLimit(hub.settings.requests_per_minute)
        # Apart, so that strangers behind the same address cannot lock a gateway out.
        self._failures = RateLimit(_FAILURES_PER_MINUTE)

    def _holder(self, request: Request, role: str, *, browser: bool = False) -> Holder:
        with self._hub.database.reading() as sql:
            holder = holder_of(sql, _token(request, browser=browser))
        challenge = {"WWW-Authenticate": 'Basic realm="Packwatch"' if browser else "Bearer"}
        if holder is None:
            self._failures.spend(request.client.host if request.client else "")
            how = "as the password" if browser else "as `Authorization: Bearer TOKEN`"
            message = f"The token is missing, unknown or revoked. Give the {role}'s token {how}."
            raise HTTPException(401, message, challenge)
        self._requests.spend(holder.name)
        if holder.role != role:
            # On a 403 a browser would keep the wrong token, and not ask again.
            raise HTTPException(401 if browser else 403, f"This is for {role}s only.", challenge)
        return holder

    def gateway(self, request: Request) -> Holder:
        return self._holder(request, "gateway")

    def operator(self, request: Request) -> Holder:
        return self._holder(request, "operator")

    def viewer(self, request: Request) -> Holder:
        return self._holder(request, "operator", browser=True)

    async def body(self, request: Request) -> bytes:
        """Counted as it comes, since a body sent in chunks declares no length."""
        most, body = self._hub.settings.max_request_bytes, bytearray()
        try:
            async with asyncio.timeout(_BODY_TIMEOUT_S):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > most:
                        raise HTTPException(413, f"A request may have up to {most} bytes.")
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "The request did not arrive whole.") from None
        return bytes(body)
