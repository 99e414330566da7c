"""Compilation of per-sample loops."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing calls these from C, and leaving that entry out shortens compilation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _folder_stamp(folder: Path) -> str:
    digest = hashlib.sha256()
    for source in sorted(folder.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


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
    index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _folder_stamp(Path(inspect.getfile(function)).parent)
    return cast(Function, dispatcher)
