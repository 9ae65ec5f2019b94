"""A process that imports the slow packages once, and then forks a kernel for each notebook.

It answers each line of JSON on its standard input with one on its standard output:
["start", folder, arguments] gives a process id, and ["poll", id] its exit code or null.
`dace` is not imported here, so every notebook imports it for itself, as a reader's does.
"""

import gc
import json
import os
import sys
from importlib import import_module

PRELOADED = [
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "ipywidgets",
    "matplotlib.pyplot",
    "scipy.stats",
]


def serve():
    """Answer requests until the input closes. In a forked child, return its folder and options."""
    for line in sys.stdin:
        request, *details = json.loads(line)
        if request == "start":
            answer = os.fork()
            if answer == 0:
                return details
        else:
            finished, status = os.waitpid(details[0], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if finished else None
        print(json.dumps(answer), flush=True)
    sys.exit()


def become_kernel(folder, arguments):
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()  # Jupyter interrupts and stops a kernel by its process group
    os.chdir(folder)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):
        os.dup2(nowhere, stream)
    # With its parent's id, a kernel stops by itself when the server has gone.
    launch_new_instance([*arguments, f"--IPKernelApp.parent_handle={os.getppid()}"])


if __name__ == "__main__":
    gc.disable()
    for name in PRELOADED:
        import_module(name)
    gc.freeze()  # no kernel need search these modules for garbage
    gc.enable()
    become_kernel(*serve())
