"""What each of two processes does to one registry, in step with the other."""

from packwatch.core.errors import InputError
from packwatch.release.registry import Registry
from support.registered import register

_PATIENCE_S = 180


def contend(place, folder, barrier, rounds):
    registry, by = Registry(place), {"who": folder.name, "why": "a race"}
    try:
        for name in (f"m{number}" for number in range(rounds)):
            barrier.wait(_PATIENCE_S)
            register(registry, name, folder / "the same bundle")
            own = register(registry, name, folder / folder.name).version
            barrier.wait(_PATIENCE_S)
            try:
                told = registry.move(name, own, "gray", **by).stage
            except InputError as error:
                told = "refused" if "still in gray" in error.cause else str(error)
            (folder / f"{name}.txt").write_text(told)
            barrier.wait(_PATIENCE_S)
            registry.record(name, "wave", key="first", **by)
            for _ in range(5):
                registry.record(name, "note", **by)
    except BaseException:
        barrier.abort()
        raise
