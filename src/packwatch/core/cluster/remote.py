"""The user's own Dask cluster, checked before it is given work."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from distributed import Client
from distributed.versions import VersionMismatchWarning

from packwatch.core.cluster.tasks import other_version, running_version
from packwatch.core.errors import InputError
from packwatch.core.locations import Location, unique_name

Answer = TypeVar("Answer")

CONNECT_TIMEOUT_S = 5.0
_ADDRESS_CURE = "Check that it runs and that the address is like tcp://HOST:8786"


def _version_reporter() -> Callable[[], str]:
    # A nested function is sent whole, so it also runs where Packwatch is absent.
    def report() -> str:
        try:
            from packwatch.core.version import code_version
        except ImportError:
            return "not at all"
        return code_version()

    return report


def _ask_workers(client: Client, question: Callable[[], Answer]) -> dict[str, Answer]:
    """By address. A worker that is lost meanwhile will get no work, so it needs no answer."""
    answers = client.run(question, on_error="return")
    for answer in answers.values():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise answer
    return {address: it for address, it in answers.items() if not isinstance(it, OSError)}


def _check_versions(client: Client, place: str) -> None:
    try:
        found = {place: client.run_on_scheduler(_version_reporter())}
        of_workers = _ask_workers(client, _version_reporter())
        found |= {f"worker {address}": it for address, it in of_workers.items()}
    except Exception as error:
        cause = f"it cannot run this command's code ({error})"
        cure = "Install the same Python, Dask and Packwatch on the scheduler and all workers"
        raise InputError(place, cause, cure) from None
    for where, version in found.items():
        if version != running_version():
            raise other_version(where, version, running_version())


def _sees(location: Location) -> bool:
    try:
        return location.exists()
    except (OSError, InputError):
        return False


def check_seen(client: Client, location: Location, place: str) -> None:
    for address, seen in _ask_workers(client, partial(_sees, location)).items():
        if not seen:
            cure = "Mount it at the same path on every worker, or give a URL that all can reach"
            raise InputError(place, f"worker {address} cannot see it", cure)


def check_shared(client: Client, folder: Location, place: str) -> None:
    """A folder of the same name on another machine is not the same folder."""
    marker = folder / f".{unique_name()}"
    marker.write_bytes(b"shared")
    try:
        check_seen(client, marker, place)
    finally:
        marker.remove()


@contextmanager
def remote_cluster(address: str) -> Iterator[Client]:
    place = f"scheduler {address}"
    # Dask would log a traceback for each of the failures that are explained here.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        try:
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except Exception as error:
            cause = f"it cannot be reached ({str(error) or type(error).__name__})"
            raise InputError(place, cause, _ADDRESS_CURE) from None
        with client:
            _check_versions(client, place)
            yield client
    finally:
        logger.setLevel(level)
