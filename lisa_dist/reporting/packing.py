"""A page's content as compressed text, which `scripts/unpack.js` reads.

It is JSON, followed by its matrices as whole numbers. Their bytes are grouped by significance, to compress well.
"""

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

DIGITS, MOST_DIGITS, MOST_DECIMALS = 3, 9, 15


@dataclass(frozen=True)
class Lazy:
    """Many entries, of which the page reads one at a time. So it need not parse them all before it shows."""

    entries: Iterable[object]


@dataclass(frozen=True)
class Precise:
    """A matrix with more digits, whose sums must match other figures."""

    values: np.ndarray


def packed(content: object) -> str:
    binary = bytearray()

    def stored(values: np.ndarray | np.generic | Lazy | Precise) -> Any:
        at = len(binary)
        if isinstance(values, Lazy):
            texts = [*map(encoded, values.entries)]
            binary.extend(b"".join(texts))
            return {"at": at, "sizes": [*map(len, texts)]}
        values, digits = (values.values, 7) if isinstance(values, Precise) else (values, DIGITS)
        if values.ndim < 2:
            return listed(values)
        binary.extend(_matrix(np.asarray(values, np.float64), digits))
        return {"at": at, "rows": values.shape[0], "width": values.shape[1]}

    encoder = json.JSONEncoder(default=stored, separators=(",", ":"), allow_nan=False)

    def encoded(part: object) -> bytes:
        return encoder.encode(part).encode()

    text = encoded(content)
    return base64.b64encode(zlib.compress(len(text).to_bytes(4, "little") + text + binary, 4)).decode()


def listed(values: np.ndarray | np.generic) -> Any:
    """With null for what is unknown."""
    if values.dtype.kind != "f":
        return values.tolist()
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def significant(values: np.ndarray, digits: int = DIGITS) -> np.ndarray:
    """So many digits, or all of the whole part."""
    scale = scale_of(values, digits)
    return np.rint(values * scale) / scale


def scale_of(values: np.ndarray, digits: int = DIGITS) -> np.ndarray:
    """The power of ten that brings those digits before the point."""
    return 10.0 ** _decimals(np.abs(np.nan_to_num(values, posinf=0, neginf=0)), digits).clip(min=0)


def _decimals(sizes: np.ndarray, digits: int) -> np.ndarray:
    return (digits - 1 - np.floor(np.log10(np.where(sizes > 0, sizes, 1).astype(np.float64)))).clip(max=MOST_DECIMALS)


def _matrix(values: np.ndarray, digits: int) -> bytes:
    """Each row's decimals, by its largest value; then the four bytes of each code, in which 0 is unknown."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    largest = np.abs(values).max(1, initial=0)
    decimals = _decimals(largest, digits).clip(min=0) * (values != np.rint(values)).any(1)
    decimals = np.minimum(decimals, _decimals(largest, MOST_DIGITS))
    whole = np.rint(values * 10.0 ** decimals[:, None])
    codes = (known * (2 * np.abs(whole) + (whole >= 0))).astype("<u4")
    return decimals.astype(np.int8).tobytes() + codes.reshape(-1, 1).view(np.uint8).T.tobytes()
