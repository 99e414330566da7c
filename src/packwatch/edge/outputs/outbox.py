"""Delivers the stored records in order, and goes on where it left off after any outage."""

import http.client
import json
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from packwatch.edge.store.database import FILE_NAME, Database
from packwatch.edge.troubles import Reporter, back_off_s, cause_of

FAILURE = "delivery_failure"

_BATCH_RECORDS = 200
_IDLE_S = 0.5
_TIMEOUT_S = 30.0

Records = list[dict[str, Any]]


def as_json_lines(records: Records) -> bytes:
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def post_records(url: str, records: Records) -> None:
    """To this very address: no proxy is used, and no redirect followed."""
    parts = urlsplit(url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    body = as_json_lines(records)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    with closing(kind(parts.netloc, timeout=_TIMEOUT_S)) as connection:
        connection.request("POST", target, body, {"Content-Type": "application/x-ndjson"})
        status = connection.getresponse().status
    if status // 100 != 2:
        raise ConnectionError(f"the receiver answered with status {status}")


def deliver_until(
    stopping: threading.Event,
    folder: Path,
    name: str,
    send: Callable[[Records], None],
    reporter: Reporter,
) -> None:
    """`send` returns only once the receiver has taken the records."""
    failures, delivered, marked = 0, None, None
    while not stopping.is_set():
        pause_s = _IDLE_S
        try:
            if (folder / FILE_NAME).exists():
                with closing(Database(folder)) as database:
                    # Kept in memory too, so that a full disk does not cause repeats.
                    if delivered is None:
                        delivered = marked = database.delivered(name)
                    if records := list(database.records(delivered, _BATCH_RECORDS)):
                        send(records)
                        delivered, pause_s = records[-1]["sequence"], 0
                    if delivered != marked:
                        database.mark_delivered(name, delivered)
                        marked = delivered
            failures = 0
            reporter.resolve(FAILURE, name, "Records are being delivered again.")
        except Exception as error:  # whatever the outage, the records wait in the store
            failures += 1
            pause_s = back_off_s(failures)
            evidence = f"Records cannot be delivered: {cause_of(error)}."
            reporter.report(FAILURE, name, evidence, "They are kept, and sent when it is over.")
        stopping.wait(pause_s)
