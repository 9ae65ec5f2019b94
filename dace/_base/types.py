"""Type aliases shared by the whole library."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
# A (lower, upper) pair for each input: in a (d, 2) array, or in a dictionary by name.
Bounds: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Names: TypeAlias = tuple[str, ...]
Seed: TypeAlias = int | np.random.Generator | None
