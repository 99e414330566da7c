"""The stored note of where a bundle stood in the registry when it was last judged."""

from packwatch.core.settings import Record
from packwatch.release.lifecycle import Stage

REGISTRATION_NAME = "registration.json"


class Registration(Record):
    format_version: int = 1
    name: str
    version: int
    stage: Stage
    bundle_number: str
    run_id: str
    # Of its entry in the audit log. Kept outside the registry, it shows up a rewritten log.
    audit_sha256: str | None = None
