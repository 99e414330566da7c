"""Compilation of per-sample loops."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing calls these from C, and leaving that entry out shortens compilation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _folder_stamp(folder: Path) -> str:
    digest = hashlib.sha256()
    for source in sorted(folder.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _load_before_the_compiler(disk: Any, signature: Any, context: Any) -> Any:
    """Numba would import its whole compiler and SciPy's BLAS first. A hit needs neither."""
    rtsys.initialize(context)
    with suppress(OSError):
        if (found := disk._load_overload(signature, context)) is not None:
            return found
    return type(disk).load_overload(disk, signature, context)


def compiled(function: Function) -> Function:
    """Compile with Numba, cached on disk where there is a writable folder.

    The cache notices edits in the function's own folder and nowhere else. So a compiled function
    uses only functions and constants of that folder, and takes all else as arguments.
    """
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # Numba stamps its cache with the one file, and has no public way to widen that.
    disk: Any = getattr(dispatcher, "_cache", None)
    index = getattr(disk, "_cache_file", None)
    if index is not None:
        index._source_stamp = _folder_stamp(Path(inspect.getfile(function)).parent)
    if hasattr(disk, "_load_overload"):
        disk.load_overload = partial(_load_before_the_compiler, disk)
    return cast(Function, dispatcher)
