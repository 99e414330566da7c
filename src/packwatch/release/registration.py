"""The stored note of where a bundle stands in the registry."""

from typing import Literal

from packwatch.core.settings import Record

REGISTRATION_NAME = "registration.json"


# T/JES 013 6.7.2.5 b
Stage = Literal["development", "validated"]


class Registration(Record):
    format_version: int = 1
    name: str
    version: int
    stage: Stage
    bundle_number: str
    run_id: str
