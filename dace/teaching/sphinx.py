"""A Sphinx extension for a site that runs the notebooks itself: it gets ready-made frames."""

import os
from typing import Any


def setup(app: Any) -> dict[str, bool]:
    # The kernels that run the notebooks inherit the environment.
    os.environ.update(DACE_STATIC="1", DACE_PROGRESS="0")
    return {"parallel_read_safe": True}
