"""The types of the arrays that the kernels take, and records of named fields."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
#: An array of `Fields`. Its annotation is followed by a comment that names the class.
Records = Any

#: The number of collocation points in a step. Eight fill a vector register, and are near the
#: fastest number at every tolerance.
STAGES = 8
#: The bytes in a cache line, which holds one value for each stage.
CACHE_LINE = 64
#: A value at each stage.
StageValues = Floats
#: A matrix that acts on `StageValues`, stored by columns.
StageMatrix = Floats

_FIELD_TYPES: dict[str, Any] = {
    "float": float,
    "int": np.int64,
    "bool": bool,
    "StageValues": (float, STAGES),
    "StageMatrix": (float, (STAGES, STAGES)),
}


class Fields:
    """Declares a NumPy record by the annotations of a subclass, which must be postponed.

    A kernel takes a record by address, and reads and sets its fields as attributes. Python reads a
    field as ``record["name"]``. A record fills a whole number of cache lines.
    """

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__
        layout: Any = {"names": [*kinds], "formats": [_FIELD_TYPES[k] for k in kinds.values()]}
        lines = math.ceil(np.dtype(layout, align=True).itemsize / CACHE_LINE)
        cls.dtype = np.dtype(layout | {"itemsize": lines * CACHE_LINE}, align=True)
        _FIELD_TYPES[cls.__name__] = cls.dtype

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Any: ...

    @classmethod
    def zero(cls) -> Any:
        """Give one zeroed record. `np.zeros` is slower, as it visits every field."""
        return np.ndarray((), cls.dtype, bytearray(cls.dtype.itemsize))


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> Any:
    """Give zeros that start on a cache line, so that no vector of eight lies across two lines.

    Without that, a solve takes about 8% longer, and up to 18% longer at 256 compartments.
    """
    buffer = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, buffer, -buffer.ctypes.data % CACHE_LINE)
