"""Pickles and deep copies that are as frozen as their originals."""

from functools import cached_property
from typing import Any

import numpy as np


class StaysFrozen:
    """A base that keeps read-only arrays read-only in a copy, and leaves caches out of it."""

    def __getstate__(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        state = {
            name: value
            for name, value in vars(self).items()
            if name in getattr(self, "__dataclass_fields__", ())
            or not isinstance(getattr(type(self), name, None), cached_property)
        }
        values = list(state.values())
        values += [each for value in values if isinstance(value, dict) for each in value.values()]
        # An array that appears twice is copied once, so this list points into the new state.
        return state, [x for x in values if isinstance(x, np.ndarray) and not x.flags.writeable]

    def __setstate__(self, pickled: tuple[dict[str, Any], list[np.ndarray]]) -> None:
        state, read_only = pickled
        vars(self).update(state)
        for array in read_only:
            array.flags.writeable = False
