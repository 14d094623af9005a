"""What the machine has: its memory, the optional dependencies, and files that are whole or absent."""

import contextlib
import functools
import importlib.util
import os
import re
import secrets
import socket
import stat
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_GIB = 2**30
_PARTIAL = re.compile(r"\.(?P<host>[0-9a-f]{8})(?P<process>[0-9a-f]{8})[0-9a-f]{16}\.partial")
_ABANDONED_SECONDS = 24 * 3600


@functools.cache
def memory_limit() -> int:
    """Return half of the memory of the machine or its container, in bytes."""
    total = 16 * _GIB  # where the system does not say
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total // 2


def require_memory(floats: int, what: str, fix: str) -> None:
    """Refuse a size before it is allocated."""
    if 8 * floats > memory_limit():
        raise ValueError(
            f"{what} needs about {8 * floats / _GIB:,.1f} GiB, above the limit of "
            f"{memory_limit() / _GIB:,.1f} GiB (half of this machine's memory). {fix}"
        )


@contextlib.contextmanager
def replacing(path: Path, survives_power_loss: bool = True, follows_link: bool = True) -> Iterator[BinaryIO]:
    """Write a file under a temporary name, and give it its real one only when it is complete.

    An earlier file's permissions are kept. A link is kept too, and its target replaced. Switch that off for a
    name that the user did not choose, since a folder from elsewhere could hold a link to any file.
    """
    try:
        if follows_link and path.exists() and not path.is_file():  # such as /dev/null or a pipe
            with path.open("wb") as file:
                yield file
        else:
            yield from _renamed_when_whole(_real_path(path) if follows_link else path, survives_power_loss)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, before the work whose result it is to hold."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        return
    folder = next(parent for parent in _real_path(path).parents if parent.exists())
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}, since {folder} is a file and no folder. Choose another name.")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"Cannot write {path}, since you may not write in {folder}. Choose another folder.")


def _real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises RuntimeError on a circle of links


def _renamed_when_whole(path: Path, survives_power_loss: bool) -> Iterator[BinaryIO]:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(path.parent)
    partial = path.with_name(f".{_host()}{os.getpid():08x}{secrets.token_hex(8)}.partial")
    try:
        with partial.open("wb") as file:
            _copy_permissions(path, partial)  # first, so that nothing private is ever open to others
            yield file
            if survives_power_loss:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _copy_permissions(earlier: Path, new: Path) -> None:
    if earlier.is_symlink() or not earlier.is_file():
        return
    status = earlier.stat()
    with contextlib.suppress(OSError):  # some file systems have none
        new.chmod(stat.S_IMODE(status.st_mode))
    with contextlib.suppress(OSError, AttributeError):  # only root can give a file away, and Windows cannot
        os.chown(new, status.st_uid, status.st_gid)


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of killed writers. Of another machine's, only the age can tell."""
    for partial in folder.glob(".*.partial"):
        with contextlib.suppress(OSError, OverflowError):
            if name := _PARTIAL.fullmatch(partial.name):
                has_died = name["host"] == _host() and not _is_running(int(name["process"], 16))
                if has_died or time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_running(process: int) -> bool:
    if os.name != "posix":  # Windows refuses to remove a file that is open, which is the same test
        return process == os.getpid()
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say which extra to install, unless all the modules can be imported."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module) is not None
        except ImportError:
            found = False
        if not found:
            raise MissingExtraError(
                f"{purpose} needs {module}. Install it with: pip install 'hcsa-gym[{extra}]' "
                f"(in a clone: pip install '.[{extra}]')"
            )
