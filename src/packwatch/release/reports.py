"""What a gateway tells the server: the state of its packs, and how each model has behaved."""

from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, Field

from packwatch.core.events import Action
from packwatch.core.settings import Record
from packwatch.release.manifest import Sha256
from packwatch.telemetry.pack import Chemistry

_LONGEST_TEXT = 1000


def _storable(text: str) -> str:
    """Cut, not refused: a long error message must not cost the report of that error."""
    return text[:_LONGEST_TEXT].encode(errors="replace").decode()


Text = Annotated[str, AfterValidator(_storable)]
Count = Annotated[int, Field(ge=0, le=10**12)]
Amount = Annotated[float, Field(ge=0, le=1e15, allow_inf_nan=False)]
Finite = Annotated[float, Field(allow_inf_nan=False)]

Role = Literal["active", "shadow"]
# `refused`: it never ran, as its files, format, scope or self-test failed.
# `reverted`: it ran, and the gateway left it of its own accord. Both count against a release.
# A download that was cut off is neither: the model stays `loading`.
ModelState = Literal["loading", "running", "probation", "refused", "reverted"]


class OpenIncident(Record):
    source: Text
    kind: Text
    action: Action
    cell: int | None = None
    evidence: Text = ""


class PackReport(Record):
    device_id: Text
    chemistry: Chemistry
    cells: int | None = None  # None until the first sample
    capacity_ah: Finite | None = None  # nameplate
    duty: Text | None = None
    fresh: bool
    action: Action
    health_grade: Text | None = None  # a name of monitor.grades.LIFE_GRADES
    soc_pct: Finite | None = None
    soh_pct: Finite | None = None
    incidents: list[OpenIncident] = []


class ModelCounts(Record):
    """Since the last report, over all packs. Hours are those of the samples' own time."""

    pack_hours: Amount = 0  # of data that the model judged
    steps: Count = 0
    load_failures: Count = 0
    fallbacks: Count = 0
    latency_sum_ms: Amount = 0  # over the steps
    latency_max_ms: Amount = 0
    warning_hours: Amount = 0  # pack-hours with a warning of the model active
    warnings_raised: Count = 0
    # Only of a shadow: steps on which the incumbent answered too, and those where they differed.
    compared_steps: Count = 0
    disagreeing_steps: Count = 0

    def __add__(self, other: "ModelCounts") -> "ModelCounts":
        sums = {name: value + getattr(other, name) for name, value in self}
        sums["latency_max_ms"] = max(self.latency_max_ms, other.latency_max_ms)
        return ModelCounts.model_construct(**sums)


class ModelReport(Record):
    role: Role
    bundle_sha256: Sha256 | None  # None: estimators and statistical detectors, with no bundle
    state: ModelState = "running"
    reason: Text | None = None
    counts: ModelCounts = ModelCounts()


class GatewayReport(Record):
    """It names no gateway: the token says who sent it."""

    format_version: int = 1
    id: str = Field(pattern=r"^[!-~]{1,100}$")  # a report that is sent again keeps its id
    time: AwareDatetime
    manifest_sequence: int | None = Field(None, ge=0, lt=2**63)  # the newest that it has accepted
    packs: list[PackReport] = []
    # A model that was left since the last report is listed too, before the one that replaced it.
    models: list[ModelReport] = Field([], max_length=100)
