"""The kernel that runs a page, for nbval, for the site and for `make refresh` alike.

It sees this checkout's `dace`, an empty folder, and none of the user's settings. So what a page
shows depends only on what page_cache.py hashes.
"""

import atexit
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path
from py_compile import PycInvalidationMode
from unittest.mock import patch

from jupyter_client.launcher import launch_kernel

ROOT = Path(__file__).resolve().parent.parent
NOT_INHERITED = ("DACE_", "PYTHON", "PYTEST_", "MPLBACKEND", "COLUMNS", "LINES")


def environment():
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(NOT_INHERITED)}
    return {
        "OMP_NUM_THREADS": "1",  # several pages run at once
        "OPENBLAS_NUM_THREADS": "1",
        **inherited,
        "DACE_STATIC": "both",
        "DACE_PROGRESS": "0",
        "PYTHONPATH": str(ROOT),
        "MATPLOTLIBRC": os.devnull,
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # a warning about breakpoints
    }


def own_kernels():
    """A context in which Jupyter starts our kernel, whichever one a notebook asks for."""
    return patch("jupyter_client.provisioning.local_provisioner.launch_kernel", launch)


def launch(command, **_):
    check_bytecode_by_hash()
    folder = tempfile.mkdtemp(dir=scratch().name)
    arguments = [
        *("-f", command[command.index("-f") + 1]),  # the file that names its ports
        f"--ipython-dir={scratch().name}",
        "--HistoryManager.hist_file=:memory:",
    ]
    if sys.platform == "linux":  # elsewhere it is not safe to fork after these imports
        return ForkedKernel(ask_server("start", folder, arguments))
    command = [sys.executable, "-m", "ipykernel_launcher", *arguments]
    return launch_kernel(command, cwd=folder, env=environment())


@cache
def check_bytecode_by_hash():
    """Python misses an edit that keeps a file's size and time, unless its bytecode holds a hash."""
    for source in (ROOT / "dace").rglob("*.py"):
        bytecode = Path(cache_from_source(source))
        if not (bytecode.exists() and bytecode.read_bytes()[4:5] == b"\3"):  # the flags of PEP 552
            mode = PycInvalidationMode.CHECKED_HASH
            compileall.compile_file(source, force=True, quiet=2, invalidation_mode=mode)


@cache
def scratch():
    return tempfile.TemporaryDirectory(prefix="dace-pages-", ignore_cleanup_errors=True)


@cache
def server():
    command = [sys.executable, "-P", Path(__file__).with_name("kernel_server.py")]
    # In a session of its own, it outlives a Ctrl-C for long enough to report on its kernels.
    process = subprocess.Popen(
        command,
        cwd=scratch().name,
        env=environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    atexit.register(process.communicate)  # it stops when its input closes
    return process


def ask_server(*request):
    print(json.dumps(request), file=server().stdin, flush=True)
    answer = server().stdout.readline()
    if not answer:
        raise RuntimeError("tools/kernel_server.py has stopped. Its error is on standard error.")
    return json.loads(answer)


class ForkedKernel:
    """As much of `subprocess.Popen` as Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self, pid):
        self.pid, self.returncode = pid, None
        # Jupyter notes the process group at once, and later signals all of it.
        while self.poll() is None and os.getpgid(pid) != pid:
            time.sleep(0.001)

    def poll(self):
        if self.returncode is None:
            self.returncode = ask_server("poll", self.pid)
        return self.returncode

    def wait(self):
        while self.poll() is None:
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
