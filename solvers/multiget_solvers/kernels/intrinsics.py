"""What a kernel can do and Python cannot. Only kernels may call these, and none checks its bounds.

`lowering` has their code. An address is an int.
"""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray


def _only_in_kernels() -> NoReturn:
    raise TypeError("only a compiled kernel can call an intrinsic")


def load_word(data: bytes | NDArray[np.uint8], at: int) -> np.uint64:
    """The eight bytes from `at` on, as one word. The machines that numba runs on are all little-endian."""
    _only_in_kernels()


def trailing_zeros(bits: np.uint64) -> int:
    """The number of zero bits below the lowest one."""
    _only_in_kernels()


def address_of(data: bytes | NDArray[Any]) -> int:
    """Where the first item lies. The address is good only for as long as something else holds `data`."""
    _only_in_kernels()


def bytes_at(address: int, size: int) -> NDArray[np.uint8]:
    """An array over memory that something else owns. A kernel must not return it."""
    _only_in_kernels()


def copy_memory(to: int, source: int, size: int) -> None:
    """C's memcpy, from one address to another."""
    _only_in_kernels()


def copy_bytes(out: NDArray[np.uint8], to: int, data: bytes | NDArray[np.uint8], at: int, size: int) -> None:
    """``out[to : to + size] = data[at : at + size]``, where the two do not overlap."""
    _only_in_kernels()


class CFunction:
    """A function of CPython's stable ABI or of the C library, whose arguments are all pointers or sizes.

    `result` is np.intp, np.intc or None. A kernel that calls CPython keeps the GIL, and takes an object by its `id`.
    """

    def __init__(self, name: str, arguments: int, result: type[np.integer[Any]] | None = np.intp) -> None:
        self.name, self.arguments, self.result = name, arguments, result

    def __call__(self, *arguments: int) -> int:
        _only_in_kernels()
