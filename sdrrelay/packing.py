"""Serialises the values that travel between processes, as MessagePack.

The receiver names the type that it expects, and the bytes are decoded only as that type. Unlike a
pickle, a message therefore cannot carry code.
"""

import math
from typing import Any, Generic, TypeVar, get_args

import msgspec
import numpy as np

_Value = TypeVar("_Value")

# The dtypes that an array may have. No other text from a message is ever passed to NumPy.
_ELEMENTS = {"|b1", "<i2", "<i8", "<f4", "<f8", "<c8", "<c16"}


class Malformed(ValueError):
    """The bytes are not a value of the expected type."""


def _plain(value: object) -> object:
    """Convert a value that MessagePack has no type for into values that it has."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, complex):
        return value.real, value.imag
    raise NotImplementedError(f"{type(value).__name__} cannot be packed")


def _rebuilt(kind: Any, plain: Any) -> object:
    """The inverse of `_plain`. `kind` is `complex`, or an array type such as `Floats`."""
    if kind is complex:
        return complex(*msgspec.convert(plain, tuple[float, float]))
    element, shape, content = msgspec.convert(plain, tuple[str, tuple[int, ...], bytes])
    wanted = np.dtype(get_args(get_args(kind)[1])[0])
    if element not in _ELEMENTS or np.dtype(element) != wanted:
        raise ValueError(f"expected an array of {wanted}")
    if min(shape, default=0) < 0 or math.prod(shape) * wanted.itemsize != len(content):
        raise ValueError("the array's shape does not fit its bytes")
    return np.frombuffer(content, wanted).reshape(shape).copy()


pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode


class Unpacker(Generic[_Value]):
    """Decodes values of one type: any nesting of structs, dataclasses, tuples, numbers and arrays.

    >>> from sdrrelay.units import Floats
    >>> Unpacker(tuple[int, Floats])(pack((1, np.ones(2))))
    (1, array([1., 1.]))
    """

    def __init__(self, kind: Any) -> None:
        self._decode = msgspec.msgpack.Decoder(kind, dec_hook=_rebuilt).decode

    def __call__(self, content: bytes) -> _Value:
        try:
            value: _Value = self._decode(content)
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
            raise Malformed(str(error)) from None
        return value
