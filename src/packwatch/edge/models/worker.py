"""The model process. Its arguments are its socket's descriptor and, optionally, a bundle."""

import gc
import socket
import sys
from contextlib import suppress
from pathlib import Path

from packwatch.edge.models.channel import Ready, receive, send
from packwatch.edge.troubles import cause_of


def main(descriptor: str, bundle_folder: str | None = None) -> None:
    with suppress(OSError):  # when memory runs out, Linux is to end this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    # LightGBM loads scikit-learn wherever it is installed, at a cost in memory and for no use.
    sys.modules["sklearn"] = None  # type: ignore[assignment]

    from numba.core.event import install_recorder

    from packwatch.edge.models.predictors import Predictors
    from packwatch.prediction.bundle import Bundle

    bundle = problem = None
    with install_recorder("numba:compile") as compilations:
        try:
            bundle = Bundle.load(Path(bundle_folder)) if bundle_folder else None
            Predictors(bundle).warm_up()
        except Exception as error:  # the physical estimators are still worth having
            bundle, problem = None, cause_of(error)
            Predictors(None).warm_up()
    predictors = Predictors(bundle)
    gc.freeze()
    # The service's end, however it comes, closes the socket and so ends this process.
    with socket.socket(fileno=int(descriptor)) as channel, suppress(EOFError, ConnectionError):
        number = bundle.manifest.number if bundle else None
        send(channel, Ready(number, problem, bool(compilations.buffer)))
        while True:
            send(channel, predictors.answer(receive(channel)))


if __name__ == "__main__":
    main(*sys.argv[1:])
