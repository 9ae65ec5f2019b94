"""Build the site: run the notebooks that are not in the cache, and then Jupyter Book.

Usage: python tools/build_book.py [--workers N] [--preview]

Sphinx goes by the times of files, knows nothing of the library, and does not repeat the warning of
a page that it has read before. So hashes decide here what it must read again.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed

import quick_start  # noqa: F401

# isort: split
import page_cache
import pages
from kernels import ROOT
from page_cache import digest, file_digests, files_in

BUILD = ROOT / "_build"
DOCTREES = BUILD / ".doctrees"  # Sphinx reads a page again if its file here is missing
RECORD = DOCTREES / "clean.json"  # the hash of each page that it has read without a warning


def run_missing(notebooks, workers):
    missing = [path for path in notebooks if page_cache.load(pages.read(path)) is None]
    print(f"Notebooks to run: {len(missing)} of {len(notebooks)}.", flush=True)
    # The largest files tend to be the slowest, and a core would idle if one came last.
    missing.sort(key=lambda path: -path.stat().st_size)
    pool = ProcessPoolExecutor(workers)
    try:
        runs = {pool.submit(pages.run, path): path.relative_to(ROOT) for path in missing}
        for count, run in enumerate(as_completed(runs), start=1):
            if run.exception():
                sys.exit(f"{runs[run]} failed.\n{run.exception()}")
            print(f"[{count}/{len(runs)}] {runs[run]}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def page_digests(sources):
    """For each page, a hash of its source, its outputs, and all that the pages share."""
    others = [p for p in files_in("book", "exercises") if p.suffix not in (".ipynb", ".md")]
    settings = file_digests([ROOT / "_config.yml", ROOT / "_toc.yml", *others])
    shared = digest(page_cache.shared_inputs(), settings)
    found = {}
    for path in sources:
        outputs = page_cache.load(pages.read(path)) if path.suffix == ".ipynb" else None
        name = path.relative_to(ROOT).with_suffix("").as_posix()
        found[name] = digest(shared, file_digests([path]), outputs)
    return found


def forget_changed(digests):
    """Delete what Sphinx has kept of the pages that have changed, or that gave a warning."""
    recorded = json.loads(RECORD.read_bytes()) if RECORD.exists() else {}
    unchanged = dict(digests.items() & recorded.items())
    if not unchanged:
        for folder in (DOCTREES, BUILD / "html", BUILD / "jupyter_execute"):
            shutil.rmtree(folder, ignore_errors=True)
    for name in digests.keys() - unchanged.keys():
        (DOCTREES / f"{name}.doctree").unlink(missing_ok=True)
    record(unchanged)


def record(digests):
    RECORD.parent.mkdir(parents=True, exist_ok=True)
    RECORD.write_text(json.dumps(digests), encoding="utf-8")


def jupyter_book(is_preview):
    program = "import quick_start; from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", program, "build", ROOT, "--warningiserror", "--keep-going"]
    environment = os.environ | {"DACE_PREVIEW": str(int(is_preview)), "PYTHONPATH": str(ROOT)}
    if status := subprocess.run(command, cwd=ROOT / "tools", env=environment).returncode:
        sys.exit(status)


def build(workers):
    sources = pages.listed_pages()
    run_missing([path for path in sources if path.suffix == ".ipynb"], workers)
    digests = page_digests(sources)
    forget_changed(digests)
    jupyter_book(is_preview=False)
    # A page that was edited meanwhile may have been read in either state.
    record(dict(digests.items() & page_digests(sources).items()))


def preview():
    """The whole text, with only the tour run. No page is recorded, so a build keeps none."""
    run_missing([ROOT / "book" / "tour.ipynb"], workers=1)
    forget_changed({})
    jupyter_book(is_preview=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the site in _build/html.")
    parser.add_argument("--workers", default="auto", help="how many notebooks to run at once")
    parser.add_argument("--preview", action="store_true", help="run only the tour")
    given = parser.parse_args()
    if given.preview:
        preview()
    elif given.workers == "auto":
        build(min(os.cpu_count() or 1, 4))
    else:
        build(max(int(given.workers), 1))  # to pytest, 0 is one process too
