"""A pytest plugin: nbval uses our kernel, and what a notebook shows there is kept for the site.

It only writes to the cache. nbval runs every notebook every time.
"""

import page_cache
import pytest
from kernels import own_kernels
from nbval.plugin import IPyNbCell

PASSED = pytest.StashKey[list]()  # on a notebook: the cells that have passed in its present kernel


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if not isinstance(item, IPyNbCell):
        return (yield)
    kernel = item.parent.kernel
    with own_kernels():
        result = yield
    if item.parent.kernel is not kernel:
        item.parent.stash[PASSED] = []
    return result


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield  # raises if the test fails
    if isinstance(item, IPyNbCell):
        notebook, passed = item.parent.nb, item.parent.stash[PASSED]
        passed.append(item)
        every_cell = list(range(len(page_cache.code_cells(notebook))))
        if [cell.cell_num for cell in passed] == every_cell:
            page_cache.save(notebook, [cell.test_outputs for cell in passed])
    return result
