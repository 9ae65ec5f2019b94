"""The `dace` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO

from dace import __version__, published


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has Greek letters
    try:
        given = _parser().parse_args(arguments)
    finally:
        _write("", sys.stdout)  # sends the text of --help or --version
    if given.command == "reproduce":
        return _reproduce([given.source] if given.source else list(published.SOURCES))
    try:
        report = _notebooks(given.folder.expanduser(), given.solutions)
    except OSError as error:
        _write(f"The notebooks could not all be written: {error}\n", sys.stderr)
        return 1
    _write("\n".join(report) + "\n", sys.stdout)
    return 0


def _write(text: str, stream: TextIO) -> bool:
    """Print at once. False if the reader has gone, as `head` does, which is no failure."""
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes again at exit
        return False
    return True


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dace", description="Design and analysis of computer experiments."
    )
    parser.add_argument("--version", action="version", version=f"dace {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    reproduce = commands.add_parser(
        "reproduce",
        help="recompute the numbers printed in the sources",
        description="Print each published number beside our computation of it. "
        "The exit status is 1 if any result contradicts the ledger's verdict.",
    )
    reproduce.add_argument(
        "source", nargs="?", choices=list(published.SOURCES), help="first author; by default all"
    )
    notebooks = commands.add_parser(
        "notebooks",
        help="write the chapters and exercises to a folder",
        description="Write the chapters and exercises to a folder, to run in JupyterLab. "
        "A file that is already there is never overwritten.",
    )
    notebooks.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")
    notebooks.add_argument("--solutions", action="store_true", help="keep the worked solutions")
    return parser


def _reproduce(sources: list[str]) -> int:
    unexpected = 0
    for source in sources:
        if not _write(f"{published.SOURCES[source]}\n\n", sys.stdout):
            break
        report = published.reproduce(source)
        unexpected += len(report.unexpected)
        if not _write(report.text(more_digits=2) + "\n\n", sys.stdout):
            break
    if unexpected:
        _write(f"Unexpected results: {unexpected}. They are marked above.\n", sys.stderr)
    return int(unexpected > 0)


def _notebooks(folder: Path, solutions: bool) -> list[str]:
    """Write the notebooks, and return the lines of a report."""
    from dace.teaching.handouts import handouts, write_if_absent  # slow to import

    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Name a folder.")
    written, same, different = 0, 0, []
    for name, text in handouts(solutions=solutions):
        path = folder / name
        if write_if_absent(path, text):
            written += 1
        elif path.is_file() and path.read_bytes() == text.encode("utf-8"):
            same += 1
        else:
            different.append(name)
    report = [f"Files written to {folder}: {written}. Already up to date: {same}."]
    if different:
        report.append("These were there and differ from ours, so they were kept:")
        report += [f"  {name}" for name in different]
        report.append("For fresh copies, rename them and run this again, or choose another folder.")
    missing = [name for name in ("jupyterlab", "jupyterlab_myst", "pandas") if not find_spec(name)]
    if missing:
        report.append(f"The notebooks also need: pip install {' '.join(missing).replace('_', '-')}")
    return [*report, "To begin, run `jupyter lab` in that folder and open book/tour.ipynb."]


if __name__ == "__main__":
    sys.exit(main())
