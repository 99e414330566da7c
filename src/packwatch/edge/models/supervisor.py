"""Who tells the host which bundle to run, and hears how that goes."""

from typing import NamedTuple

from packwatch.edge.models.channel import Answer, BundleRef
from packwatch.edge.models.process import Started
from packwatch.protection.profile import Profile
from packwatch.telemetry.schema import Pack, Samples


class Step(NamedTuple):
    device_id: str
    pack: Pack
    profile: Profile | None
    samples: Samples
    answer: Answer


class Supervisor:
    """This one keeps to a single bundle. Calls come from the host's thread, between two steps."""

    def __init__(self, bundle: BundleRef | None) -> None:
        self._wanted = bundle

    def wanted(self) -> BundleRef | None:
        return self._wanted

    def take(self) -> tuple[BundleRef | None, Started | None]:
        """The wanted bundle, and any process that has loaded it already."""
        return self._wanted, None

    def is_proven(self, bundle: BundleRef | None) -> bool:
        return True

    def wants_state(self, device_id: str) -> bool:
        """With the pack's next answer."""
        return False

    def loaded(self, bundle: BundleRef | None, problem: str | None) -> None:
        """With a problem, the process runs without the bundle for as long as that is wanted."""

    def stepped(self, bundle: BundleRef | None, step: Step) -> None:
        """The answer has been acted on."""

    def fell_back(self, bundle: BundleRef | None, cause: str, processes_lost: int) -> None:
        """`processes_lost` counts those in a row, and is 0 if this one lives on."""
