"""Every file is written beside its place and then renamed, so a failure leaves the old one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from errno import EACCES, EBUSY, EINVAL, ENOTSUP, EPERM, EROFS, EXDEV
from typing import IO, Any, TypeAlias

_Path: TypeAlias = str | os.PathLike[str]
# Names in these folders stand for files that a process has open, as /dev/stdout does. A new file
# in the place of one of those would not be the one that the process holds.
_DESCRIPTORS = "/dev/fd/", "/proc/"
# Linux follows no more links than this.
_MOST_LINKS = 40
# What systems say when they will not make, rename or give away a file that may still be written.
_REFUSALS = {EACCES, EBUSY, EINVAL, ENOTSUP, EPERM, EROFS, EXDEV}


@contextmanager
def writing(path: _Path, encoding: str | None = None) -> Iterator[IO[Any]]:
    """Opens a file for text, whose line ends stay as they are, or without `encoding` for bytes.

    A link is followed, and the file keeps its permissions. A pipe or a device is written directly.
    An OSError names `path`.
    """
    kind, newline = ("t", "") if encoding else ("b", None)
    try:
        target = _file_to_replace(os.fspath(path))
        if target is None:
            with open(path, f"w{kind}", encoding=encoding, newline=newline) as file:
                yield file
            return
        draft = _draft_for(target)
        try:
            with open(draft, f"w{kind}", encoding=encoding, newline=newline) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())  # Some file systems report a full disk only now.
            _replace(target, draft)
        finally:
            with suppress(OSError):
                os.remove(draft)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def check_writable(path: str) -> None:
    """Raises OSError, and leaves no trace. A pipe is not tried: its reader would see the end."""
    if not os.path.exists(path):
        open(path, "ab").close()
        os.remove(os.path.realpath(path))
    elif os.path.isfile(path) or os.path.isdir(path):
        open(path, "ab").close()


def _file_to_replace(path: str) -> str | None:
    """Where any links lead. None unless that is an ordinary file, or nothing yet."""
    if os.path.exists(path) and not os.path.isfile(path):
        return None
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        # Windows knows devices such as NUL by name, and spells them in full as \\.\NUL.
        if not name or os.path.abspath(path).startswith((*_DESCRIPTORS, "\\\\.\\")):
            return None
        if not os.path.islink(path):
            return path
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def _draft_for(target: str) -> str:
    """Makes an empty file: beside the target, unless only that file may be written there."""
    if not os.path.exists(target):
        return _new_file(os.path.dirname(target), 0o666)
    open(target, "ab").close()  # Renaming would replace even a file that is read-only.
    # Nobody else may open the draft before it has the old file's permissions.
    try:
        return _new_file(os.path.dirname(target), 0o600)
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
    import tempfile

    return _new_file(tempfile.gettempdir(), 0o600)


def _new_file(folder: str, mode: int) -> str:
    path = os.path.join(folder, f".fiberwalk-{os.urandom(6).hex()}.tmp")
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
    return path


def _replace(target: str, draft: str) -> None:
    """The finished draft is copied in where renaming would lose an owner or a hard link, or fails.

    It fails for a file that is mounted by itself, or on Windows is open elsewhere.
    """
    import shutil

    if not os.path.exists(target):
        os.replace(draft, target)
        return
    old, new = os.stat(target), os.stat(draft)
    try:
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid) and hasattr(os, "chown"):
            os.chown(draft, old.st_uid, old.st_gid)
        if old.st_nlink <= 1:
            shutil.copystat(target, draft)  # The mode, and on Linux any access control list.
            os.utime(draft)
            os.replace(draft, target)
            return
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
    shutil.copyfile(draft, target)
