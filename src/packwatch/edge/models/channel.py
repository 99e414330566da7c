"""The messages between the service and its model process, over a private socket pair."""

import pickle
import socket
import struct
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from packwatch.core.events import Event
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Pack, Samples

_LENGTH = struct.Struct("!I")


@dataclass(frozen=True)
class BundleRef:
    """What a process is to load. It uses a released bundle only if hash and self-test hold."""

    folder: Path
    sha256: str | None = None
    self_test: dict[str, Any] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Ready:
    bundle_number: str | None
    bundle_problem: str | None
    # The process holds the compiler's memory, and a new one would find the code in the cache.
    compiled: bool


@dataclass(frozen=True)
class Opening:
    pack: Pack
    profile: Profile | None
    state: bytes | None


@dataclass(frozen=True)
class Request:
    device_id: str
    samples: Samples | None
    opening: Opening | None = None  # with a pack's first request to this process
    save: bool = False


@dataclass(frozen=True)
class Work:
    """What one model is compared with another by."""

    steps: int = 0
    hours: float = 0.0  # of the samples' own time, with no gaps, and only within the scope
    processor_s: float = 0.0  # unlike the wait, it does not depend on priority or load
    warned_channels: frozenset[int] = frozenset()  # after the last step
    warnings_raised: int = 0
    model_failure: str | None = None  # of a learned model, which physics then stood in for


@dataclass(frozen=True)
class Answer:
    events: list[Event] = field(default_factory=list)
    estimates: dict[str, float] = field(default_factory=dict)  # the last row's, where known
    state: bytes | None = None
    ran_models: bool = False
    detectors_anew: bool = False
    problem: str | None = None
    work: Work = Work()


def _allow_until(channel: socket.socket, deadline_s: float | None) -> None:
    # Once late, what has already arrived is still taken: the delay may have been the reader's.
    channel.settimeout(None if deadline_s is None else max(deadline_s - time.monotonic(), 0.001))


def send(channel: socket.socket, message: object, deadline_s: float | None = None) -> None:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    _allow_until(channel, deadline_s)
    channel.sendall(_LENGTH.pack(len(content)) + content)


def _read(channel: socket.socket, size: int, deadline_s: float | None) -> bytearray:
    content = bytearray()
    while len(content) < size:
        _allow_until(channel, deadline_s)
        if not (piece := channel.recv(min(size - len(content), 1 << 18))):
            raise EOFError
        content += piece
    return content


def receive(channel: socket.socket, deadline_s: float | None = None) -> Any:
    """Raises TimeoutError at the deadline, which is on the monotonic clock."""
    (size,) = _LENGTH.unpack(_read(channel, _LENGTH.size, deadline_s))
    return pickle.loads(_read(channel, size, deadline_s))
