"""The saved state of a running component, as a file that holds no code."""

import io
import json
from typing import Any

import numpy as np

# String keys; values are arrays, JSON values, or further states and lists of them.
State = dict[str, Any]

_ARRAY_KEY = "__array__"


def state_to_bytes(state: State) -> bytes:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a state cannot hold {type(value).__name__}")
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {_ARRAY_KEY: name}

    tree = json.dumps(state, default=set_aside).encode()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, tree=np.frombuffer(tree, np.uint8), **arrays)
    return buffer.getvalue()


def state_from_bytes(content: bytes) -> State:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        state: State = json.loads(
            arrays["tree"].tobytes(),
            object_hook=lambda node: arrays[node[_ARRAY_KEY]] if _ARRAY_KEY in node else node,
        )
    return state
