"""A checkpoint's file: lines of text that only one campaign at a time can add to.

An editor may have changed its encoding or its line ends. It is read, and added to, as it is.
"""

import errno
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from dace._base.messages import warn

LINE_END = re.compile(r"\r*\n|\r")
WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
MARK = "\ufeff"  # of byte order

_open_files: set[io.FileIO] = set()


class LineFile:
    """After `read`, `tail` is the last line if it has no end, and otherwise empty."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self.name = file, str(file.name)
        self._path, self._opened = os.path.abspath(self.name), os.fstat(file.fileno())
        self._start = file.read(2**16)
        self._encoding, self._errors = "utf-8", "surrogateescape"  # any bytes can be read
        for encoding in WIDE_ENCODINGS:
            if self._start.startswith(tuple(first.encode(encoding) for first in MARK + "{")):
                self._encoding, self._errors = encoding, "replace"
                break
        self.tail, self._line_end, self._size, self._tail_size = "", "\n", 0, 0

    def opening(self) -> str:
        """The start of the text, by which a large file can be refused without reading it."""
        return self._start.decode(self._encoding, self._errors).lstrip(MARK).strip()

    def read(self) -> list[str]:
        data = self._start + self._file.readall()
        self._size = len(data)
        padding = self._padding(len(data))
        text = (data + padding).decode(self._encoding, self._errors)
        if end := LINE_END.search(text):
            self._line_end = end.group()
        lines = [line.lstrip(MARK) for line in LINE_END.split(text)]
        self.tail = lines[-1]
        self._tail_size = len(self.tail.encode(self._encoding, self._errors)) - len(padding)
        return lines

    def drop_tail(self) -> None:
        self._size, self.tail = self._file.truncate(self._size - self._tail_size), ""

    def append(self, lines: Sequence[str]) -> None:
        """Write all of the lines or none, so that no later line joins half of one."""
        self._keep_a_name()
        size = self._file.seek(0, os.SEEK_END)
        fresh_line = [""] if self.tail or size != self._size else []  # others may have written
        text = "".join(line + self._line_end for line in [*fresh_line, *lines])
        data = self._padding(size) + text.encode(self._encoding)
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            os.fsync(self._file.fileno())
        except BaseException:
            with suppress(OSError):
                self._file.truncate(size)
            raise
        self._size, self.tail = size + len(data), ""
        if not size:
            _sync_folder(self._path)

    def _padding(self, size: int) -> bytes:
        """What completes a wide character that was cut in two."""
        return bytes(-size % len("{".encode(self._encoding)))

    def _keep_a_name(self) -> None:
        """An editor saves a new file over the old. Runs added to the old would be lost with it."""
        if os.fstat(self._file.fileno()).st_nlink or not self._opened.st_nlink:
            return
        old, path = self._file, Path(self._path)
        handle, name = tempfile.mkstemp(path.suffix, f"{path.stem}-", path.parent)
        old.seek(0)
        with open(handle, "wb") as copy:
            shutil.copyfileobj(old, copy)
        self._file = io.FileIO(name, "r+")
        warn(
            f"The checkpoint {self.name!r} was replaced or deleted while in use. All the runs are "
            f"now kept in {name!r}, so resume from that."
        )

    def close(self) -> None:
        if self._file not in _open_files:  # the copy that took its place
            self._file.close()


@contextmanager
def open_line_file(path: Any) -> Iterator[LineFile]:
    """Open or start the file, and keep every other campaign out of it meanwhile."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be the name of a file, not {path!r}.")
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise ValueError(f"checkpoint is in the folder {str(path.parent)!r}; create that first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"checkpoint must name an ordinary file, and {str(path)!r} is not one.")
    with (
        io.FileIO(str(path), "r+", opener=_creating) as file,
        _locked(file),
        closing(LineFile(file)) as lines,
    ):
        yield lines


def _creating(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o666)


@contextmanager
def _locked(file: io.FileIO) -> Iterator[None]:
    """The lock belongs to this opening of the file, so it holds against our own threads too."""
    _open_files.add(file)
    try:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise ValueError(
                    f"The checkpoint {file.name!r} is in use by another campaign. Wait for that "
                    "to end, or give this one its own file."
                ) from None
            warn(
                f"The checkpoint cannot be locked ({error.strerror}). Let only one campaign use it."
            )
        yield
    finally:
        _open_files.discard(file)
        if sys.platform != "win32":
            with suppress(OSError, ValueError):  # a process just forked may not have let go yet
                fcntl.flock(file, fcntl.LOCK_UN)


def _let_go() -> None:
    """A forked worker shares the lock, and would hold it after its parent had been killed."""
    while _open_files:
        _open_files.pop().close()


if sys.platform != "win32" and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


def _sync_folder(path: Any) -> None:
    """A new file survives a power cut only once its folder is on the disk too."""
    with suppress(OSError):  # not every system lets a folder be opened
        folder = os.open(Path(path).parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
