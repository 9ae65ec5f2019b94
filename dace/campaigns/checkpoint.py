"""A file of finished runs, to which each is added as it ends.

It is a header and then a line of JSON for each run. book/reference/saving.md gives the format.
"""

import errno
import io
import json
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import frozen, listed, warn
from dace._base.types import Names
from dace.campaigns.calling import Outcome

FORMAT, VERSION = "dace checkpoint", 1
OPENING = json.dumps({"format": FORMAT})[:-1].encode()

Key: TypeAlias = tuple[tuple[Any, ...], int]  # a run's inputs, and which repeat of them it is

# The system's lock keeps out other processes, and this set keeps out other threads of this one.
_in_use: set[str] = set()
_in_use_guard = threading.Lock()


class Checkpoint:
    """An open checkpoint, seen through one design: runs are asked for and added by row."""

    def __init__(
        self, file: io.FileIO, simulator: str, names: Names | None, points: Sequence[tuple]
    ) -> None:
        self._file, self._label = file, f"The checkpoint {file.name!r}"
        self._unsaved: list[bytes] = []
        inputs = list(names) if names else len(points[0])
        wanted = {"format": FORMAT, "version": VERSION, "simulator": simulator, "inputs": inputs}
        header, self._records = self._read(wanted)
        order = [names.index(name) for name in header["inputs"]] if names else range(len(points[0]))
        self._keys = _keys([tuple(_storable(point[j]) for j in order) for point in points])
        self._compare_designs()

    def finished(self) -> dict[int, Outcome]:
        """What is on record, by row of the design."""
        records = self._records
        return {row: records[key] for row, key in enumerate(self._keys) if key in records}

    def add(self, row: int, outcome: Outcome) -> None:
        """Put a run on the disk. If that fails it is kept, to be written with the next one."""
        x, repeat = self._keys[row]
        result = {"reason": outcome} if isinstance(outcome, str) else {"y": outcome.tolist()}
        behind = bool(self._unsaved)
        self._unsaved.append(_line({"x": x, "repeat": repeat, **result}))
        if (error := self._catch_up()) and not behind:
            warn(
                f"{self._label} could not be written ({error.strerror}). The runs go on, and will "
                "be saved as soon as that is possible."
            )

    def finish(self) -> None:
        if self._unsaved and (error := self._catch_up()):
            warn(
                f"{self._label} lacks {len(self._unsaved)} of the finished runs "
                f"({error.strerror}). They are only in the result, so save that elsewhere."
            )

    def _catch_up(self) -> OSError | None:
        try:
            self._append(b"".join(self._unsaved))
        except OSError as error:
            return error
        self._unsaved.clear()
        return None

    def _append(self, text: bytes) -> None:
        """Write all of `text` or none of it, so that no later line joins half of this one."""
        self._file.seek(self._end)
        try:
            written = 0
            while written < len(text):
                written += self._file.write(text[written:])
            os.fsync(self._file.fileno())
        except BaseException:
            with suppress(OSError):
                self._file.truncate(self._end)
            raise
        self._end += len(text)

    def _read(self, wanted: dict[str, Any]) -> tuple[dict[str, Any], dict[Key, Outcome]]:
        """The header and the runs. The file is not changed until it has proved the right one."""
        opening = self._file.read(len(OPENING))
        if opening not in (b"", OPENING):
            raise ValueError(
                f"{self._file.name!r} is not a checkpoint of dace.evaluate, and has been left as "
                "it is. Give checkpoint a new file name."
            )
        text = opening + self._file.readall()
        *lines, tail = text.split(b"\n")
        if not lines:  # new, or stopped before its header was whole
            self._end = self._file.truncate(0)
            self._append(_line(wanted))
            _sync_folder(self._file.name)
            return wanted, {}
        header = self._checked_header(lines[0], wanted)
        inputs = header["inputs"]
        d = inputs if isinstance(inputs, int) else len(inputs)
        self._end = len(text)
        if _record(tail, d):  # whole but for its newline
            lines.append(tail)
            self._append(b"\n")
        elif tail:  # stopped in the middle of a line
            self._end = self._file.truncate(len(text) - len(tail))
        records = {k: _record(line, d) for k, line in enumerate(lines[1:], 2) if line.strip()}
        if damaged := [number for number, record in records.items() if record is None]:
            warn(f"{self._label} is damaged at line {listed(damaged)}, which is passed over.")
        return header, dict(filter(None, records.values()))

    def _checked_header(self, line: bytes, wanted: dict[str, Any]) -> dict[str, Any]:
        damaged = ValueError(
            f"{self._label} has a damaged first line. Repair it or use a new file."
        )
        try:
            header = json.loads(line)
            newer = header["version"] > VERSION
        except (ValueError, KeyError, TypeError, RecursionError):
            raise damaged from None
        if newer:
            raise ValueError(
                f"{self._label} is in format {header['version']}, but this version of dace reads "
                f"formats up to {VERSION}. Upgrade dace-book."
            )
        if not wanted.keys() <= header.keys():
            raise damaged
        if header["simulator"] != wanted["simulator"]:
            raise ValueError(
                f"{self._label} holds runs of {header['simulator']!r}, not of "
                f"{wanted['simulator']!r}. Use a new file or, if they are the same simulator, "
                f"pass name={header['simulator']!r}."
            )
        had, has = header["inputs"], wanted["inputs"]
        if _in_any_order(had) != _in_any_order(has):
            raise ValueError(
                f"{self._label} has {_described(had)}, but X has {_described(has)}. "
                "Give X the same columns as before, or use a new file."
            )
        return header

    def _compare_designs(self) -> None:
        """Speak up before a design that was meant to be the old one is run all over again."""
        old, new = {x for x, _ in self._records}, {x for x, _ in self._keys}
        dropped = {_rounded(x) for x in old - new}
        rows = [i for i, (x, _) in enumerate(self._keys) if x not in old and _rounded(x) in dropped]
        if rows:
            raise ValueError(
                f"{self._label} has runs that differ from row {listed(rows)} of X only by "
                "rounding. If X came from a CSV file, read it with pandas.read_csv(..., "
                'float_precision="round_trip"). If the runs are meant to differ, keep the old '
                "ones in X too, or use a new file."
            )
        if old and not old & new:
            warn(
                f"{self._label} has none of the runs of X, so all will be made and added to it. "
                "If you meant to resume, the design has changed: was its rng given a seed?"
            )


@contextmanager
def open_checkpoint(
    path: Any, simulator: str, names: Names | None, points: Sequence[tuple]
) -> Iterator[Checkpoint]:
    """Open or start the file, and keep every other campaign out of it meanwhile."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be the name of a file, not {path!r}.")
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise ValueError(f"checkpoint is in the folder {str(path.parent)!r}; create that first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"checkpoint must name an ordinary file, and {str(path)!r} is not one.")
    real = os.path.realpath(path)
    with _in_use_guard:
        if real in _in_use:
            raise _busy(path)
        _in_use.add(real)
    try:
        with io.FileIO(str(path), "r+", opener=_creating) as file:
            _lock(file)
            checkpoint = Checkpoint(file, simulator, names, points)
            try:
                yield checkpoint
            finally:
                checkpoint.finish()
    finally:
        _in_use.discard(real)


def _creating(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o666)


def _lock(file: io.FileIO) -> None:
    """The lock ends with this process, however that ends, and its workers do not inherit it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise _busy(file.name) from None
        warn(f"The checkpoint cannot be locked ({error.strerror}). Let only one campaign use it.")


def _busy(path: Any) -> ValueError:
    return ValueError(
        f"The checkpoint {str(path)!r} is in use by another campaign. Wait for that to end, "
        "or give this one its own file."
    )


def _sync_folder(path: Any) -> None:
    """A new file survives a power cut only once its folder is on the disk too."""
    with suppress(OSError):  # not every system lets a folder be opened
        folder = os.open(Path(path).parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _record(line: bytes, d: int) -> tuple[Key, Outcome] | None:
    """The run on a line, or None if the line is not a whole record."""
    try:
        entry = json.loads(line)
        x, repeat = tuple(entry["x"]), int(entry["repeat"])
        outcome = str(entry["reason"]) if "reason" in entry else frozen(entry["y"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    inputs = len(x) == d and all(isinstance(value, int | float | str) for value in x)
    output = isinstance(outcome, str) or (outcome.size and np.isfinite(outcome).all())
    return ((x, repeat), outcome) if inputs and output else None


def _storable(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str) else str(value)


def _keys(points: list[tuple]) -> list[Key]:
    seen: Counter[tuple] = Counter()
    keys = []
    for point in points:
        keys.append((point, seen[point]))
        seen[point] += 1
    return keys


def _rounded(x: tuple) -> tuple:
    """To ten digits, except for whole numbers, which may be seeds."""
    return tuple(float(f"{v:.9e}") if isinstance(v, float) and v % 1 else v for v in x)


def _in_any_order(inputs: Any) -> str:
    return repr(sorted(map(repr, inputs)) if isinstance(inputs, list) else inputs)


def _described(inputs: Any) -> str:
    return (
        f"the inputs {listed(inputs)}" if isinstance(inputs, list) else f"{inputs} unnamed inputs"
    )
