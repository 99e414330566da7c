"""What the user says about the pack, gathered from a file, a mapping and options."""

from collections.abc import Mapping
from typing import Any

from packwatch.core.locations import Location, PathText, named_as
from packwatch.core.settings import read_yaml, validate
from packwatch.telemetry.pack import PackDescription


def describe_pack(
    pack: PathText | Mapping[str, Any] | None, capacity_ah: float | None
) -> tuple[PackDescription, str]:
    """The description, and its place for messages. `capacity_ah` overrides the description's."""
    if pack is None or isinstance(pack, Mapping):
        place, content = "pack description", dict(pack or {})
    else:
        file = Location.of(pack)
        with file.local_file() as path, named_as(file, path):
            place, content = file.place, read_yaml(path)
    description = validate(PackDescription, content, place)
    if capacity_ah is not None:
        checked = validate(PackDescription, {"capacity_ah": capacity_ah}, "--capacity-ah")
        description = description.model_copy(update={"capacity_ah": checked.capacity_ah})
    return description, place
