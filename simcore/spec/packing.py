"""Long lists of numbers as short text, so that a learned table fits in a document."""

import base64
import binascii
import zlib
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator

from simcore import limits

_WORD = np.dtype("<i8")
_UNIT = 1e-4


def packed(wholes: ArrayLike) -> str:
    """Returns the differences as little-endian 64-bit integers, through zlib and base64."""
    differences = np.diff(np.asarray(wholes, _WORD).ravel(), prepend=0).astype(_WORD)
    return base64.b64encode(zlib.compress(differences.tobytes())).decode()


def unpacked(text: str) -> NDArray[np.int64]:
    """Undoes `packed`, or raises `ValueError` for text that is damaged or too long."""
    inflater = zlib.decompressobj()
    try:
        words = inflater.decompress(
            base64.b64decode(text), limits.TABLE_ENTRIES * _WORD.itemsize + 1
        )
    except (binascii.Error, zlib.error, ValueError):
        words = b""
    if not inflater.eof or not words or len(words) % _WORD.itemsize:
        raise ValueError(
            f"this is not a packed list of at most {limits.TABLE_ENTRIES:,} numbers; copy it "
            "whole from `result.method`, or leave `guide` out"
        )
    return np.frombuffer(words, _WORD).cumsum()


def packed_reals(values: NDArray[np.float64]) -> str:
    """Packs real numbers, rounded to units of 0.0001."""
    return packed(np.rint(values / _UNIT))


def unpacked_reals(text: str) -> NDArray[np.float64]:
    return np.asarray(unpacked(text) * _UNIT, np.float64)


def _can_be_unpacked(text: str) -> str:
    unpacked(text)
    return text


Packed = Annotated[str, AfterValidator(_can_be_unpacked)]
