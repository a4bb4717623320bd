"""Type aliases for arrays. Shapes and units are given in each function's docstring."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Image: TypeAlias = NDArray[Any]  # uint8; (H, W, 3) in BGR order, or (H, W)
Number: TypeAlias = Any  # in a kernel: one value of a sized type, such as float32
