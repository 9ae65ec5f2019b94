"""Type aliases shared by the whole library."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[np.float64]
    IntArray: TypeAlias = NDArray[np.intp]
    # A (lower, upper) pair for each input: in a (d, 2) array, or in a dictionary by name.
    Bounds: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
    Seed: TypeAlias = int | np.random.Generator | None
else:
    # `help` would spell each of those out, over many lines. In their place it shows these names.
    ArrayLike, Array, IntArray, Bounds, Seed = (
        type(name, (), {"__module__": "builtins"})
        for name in ("ArrayLike", "Array", "IntArray", "Bounds", "Seed")
    )

Names: TypeAlias = tuple[str, ...]
