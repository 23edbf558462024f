"""How values cross between R and Python. `pack` and `unpack` in R/bridge.R are the other side.

Only floats, strings, Booleans, None, lists, dicts and bytearrays cross, since every reticulate
converts those alike. Arrays do not, because reticulate 1.28 cannot read NumPy 2's: they go as bytes
in column-major order. Integers do not, because reticulate corrupts those from 2**31.
"""

from typing import Any

import numpy as np

from .wording import in_r_words

Fields = dict[str, Any]


def from_r(value: Any) -> Any:
    """The same lists and dicts, with each packed array as an array of floats."""
    if isinstance(value, list):
        return [from_r(item) for item in value]
    if not isinstance(value, dict):
        return value
    if ".bytes" in value:
        return np.frombuffer(value[".bytes"]).reshape([int(n) for n in value[".dim"]], order="F")
    return {name: from_r(item) for name, item in value.items()}


def to_r(value: Any) -> Any:
    """Arrays are packed, numbers become floats, and messages are put in R's words."""
    if isinstance(value, np.ndarray):
        small = value.dtype.kind == "i" and max(value.max(initial=0), -value.min(initial=0)) < 2**31
        dtype = np.dtype(np.int32 if small else np.float64)
        buffer = bytearray(value.size * dtype.itemsize)
        np.frombuffer(buffer, dtype).reshape(value.shape, order="F")[...] = value
        kind = "integer" if small else "double"
        return {".bytes": buffer, ".dim": to_r(value.shape), ".type": kind}
    if isinstance(value, dict):
        return {name: to_r(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_r(item) for item in value]
    if isinstance(value, str):
        return in_r_words(value)
    return value if value is None or isinstance(value, bool) else float(value)
