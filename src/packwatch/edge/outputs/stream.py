"""JSON Lines on standard output, and words on standard error, for readers that may be slow."""

import json
import os
import select
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Line = dict[str, Any]

_WAITING_LINES = 5000


def as_json(line: Line) -> str:
    return json.dumps(line, ensure_ascii=False) + "\n"


def as_words(line: Line) -> str:
    if line["type"] != "event":
        return ""
    who = line["device_id"] or "gateway"
    text = f"{line['time']} {who}: {line['kind']} {line['state']}. {line['evidence']}"
    return "".join(letter if letter.isprintable() else " " for letter in text) + "\n"


class Stream:
    """If the reader falls behind, the oldest lines are dropped, but no pack's latest command."""

    def __init__(self, descriptor: int, render: Callable[[Line], str]) -> None:
        self._descriptor, self._render = descriptor, render
        self._changed = threading.Condition()
        self._waiting: deque[Line] = deque()
        self._dropped = 0
        self._dropped_commands: dict[str, Line] = {}
        self._writing = False
        threading.Thread(target=self._run, name=f"stream {descriptor}", daemon=True).start()

    def put(self, line: Line) -> None:
        """Returns at once."""
        with self._changed:
            if len(self._waiting) >= _WAITING_LINES:
                oldest = self._waiting.popleft()
                self._dropped += 1
                if oldest["type"] == "command":
                    self._dropped_commands[oldest["device_id"]] = oldest
            self._waiting.append(line)
            self._changed.notify_all()

    def flush(self, timeout_s: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._waiting or self._writing), timeout_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                lines = [*self._dropped_commands.values(), self._waiting.popleft()]
                if count := self._dropped - len(self._dropped_commands):
                    lines.insert(0, {"type": "dropped", "count": count, "format_version": 1})
                self._dropped, self._dropped_commands, self._writing = 0, {}, True
            content = "".join(map(self._render, lines)).encode(errors="replace")
            with suppress(OSError):  # the reader has gone, and the store still has the records
                while content:
                    try:
                        content = content[os.write(self._descriptor, content) :]
                    except BlockingIOError:  # some parents hand over a pipe that does not block
                        select.select([], [self._descriptor], [])
