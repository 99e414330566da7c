"""The model process. Its argument is its socket's descriptor, and its first message the bundle."""

import gc
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from packwatch.edge.models.channel import BundleRef, Ready, receive, send
from packwatch.edge.troubles import cause_of

if TYPE_CHECKING:
    from packwatch.prediction.bundle import Bundle


def _tested_bundle(wanted: BundleRef) -> "Bundle":
    from packwatch.edge.models.predictors import Predictors
    from packwatch.prediction.bundle import Bundle
    from packwatch.prediction.manifest import bundle_sha256
    from packwatch.release.selftest import run_self_test

    if wanted.sha256 and bundle_sha256(wanted.folder) != wanted.sha256:
        raise ValueError(f"the manifest in {wanted.folder} has changed")
    bundle = Bundle.load(wanted.folder)
    failure = Predictors(bundle).warm_up()
    if wanted.self_test is not None:
        run_self_test(bundle.models, wanted.self_test)
        if failure:
            raise ValueError(f"the self-test: on a made-up pack, {failure}")
    return bundle


def _serve(channel: socket.socket) -> None:
    wanted: BundleRef | None = receive(channel)

    from numba.core.event import install_recorder

    from packwatch.edge.models.predictors import Predictors

    bundle = problem = None
    with install_recorder("numba:compile") as compilations:
        try:
            bundle = _tested_bundle(wanted) if wanted else None
        except Exception as error:  # the physical estimators are still worth having
            problem = cause_of(error)
        if bundle is None:
            Predictors(None).warm_up()
    predictors = Predictors(bundle)
    gc.freeze()
    number = bundle.manifest.number if bundle else None
    send(channel, Ready(number, problem, bool(compilations.buffer)))
    while True:
        send(channel, predictors.answer(receive(channel)))


def main(descriptor: str) -> None:
    with suppress(OSError):  # when memory runs out, Linux is to end this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    # LightGBM loads scikit-learn wherever it is installed, at a cost in memory and for no use.
    sys.modules["sklearn"] = None  # type: ignore[assignment]
    # The service's end, however it comes, closes the socket and so ends this process.
    with socket.socket(fileno=int(descriptor)) as channel, suppress(EOFError, ConnectionError):
        _serve(channel)


if __name__ == "__main__":
    main(*sys.argv[1:])
