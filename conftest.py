"""Settings shared by the library's tests and the notebooks."""

import os

from hypothesis import settings

pytest_plugins = ["nbval_pages"]  # in tools/

# A progress bar appears or not with the speed of the machine, so it cannot be compared.
os.environ["DACE_PROGRESS"] = "0"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Given on the command line, the path would depend on where pytest is started.
    config.option.nbval_sanitize_with = str(config.rootpath / "tests" / "nbval.cfg")
