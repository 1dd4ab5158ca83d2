"""Versioned files of arrays and JSON, written atomically. Nothing is pickled."""

import errno
import json
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpu_scan._common import Arrays, FilePath, T
from gpu_scan._version import __version__
from gpu_scan.running.versions import Format, Record, StoredFileError, unknown_version
from gpu_scan.search.plan import SEARCHES, Search

_PAUSES = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
"""Seconds between tries. A virus scanner or a sync program soon lets go of a file."""

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class HeldOpenError(PermissionError):
    """Windows will not replace a file that another program has open, and may not read it."""


def _patiently(action: Callable[[], T], verb: str, path: FilePath) -> T:
    pauses = iter(_PAUSES)
    while True:
        try:
            return action()
        except PermissionError as error:
            if (pause := next(pauses, None)) is None:
                held = HeldOpenError(
                    f"Cannot {verb} {path}: another program holds it open, or you lack permission. "
                    "It was left as it is. Close that program, or use a folder that is not synced "
                    "or scanned."
                )
                held.errno = error.errno
                raise held from None
        time.sleep(pause)


def check_writable(path: FilePath) -> None:
    """Fail now, not after the work."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        probe = _temporary_beside(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from None


def _cannot_write(path: FilePath, error: OSError) -> OSError:
    """The user's own path is named, and not the temporary file's."""
    if isinstance(error, FileNotFoundError):
        cause = f"the folder {Path(path).parent} does not exist. Make it, or choose another"
    elif error.errno in _NO_ROOM:
        cause = (
            f"{error.strerror}. Any earlier file is intact. Free some space, or use another disk"
        )
    else:
        cause = f"{error.strerror}. Choose a file in a folder that you can write to"
    plain = type(error)(f"Cannot write {path}: {cause}.")
    plain.errno = error.errno
    return plain


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")


def write_atomically(path: FilePath, write: Callable[[IO[bytes]], Any]) -> None:
    """After any failure or kill, the path holds either its old content or all of the new."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = _temporary_beside(target)
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device must be written to, not replaced.
            with target.open("wb") as file:
                write(file)
            return
        with temporary.open("xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        _patiently(lambda: temporary.replace(target), "replace", path)
    except OSError as error:
        if error.errno not in _NO_ROOM and Path(error.filename or "") != temporary:
            raise
        raise _cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def save(path: FilePath, kind: Format, search: Search, header: Record, arrays: Arrays) -> None:
    stamp = kind.stamp | {"search_version": search.version, "gpu_scan": __version__}
    text = np.frombuffer(json.dumps(stamp | header).encode(), np.uint8)
    content: Record = {"header": text} | arrays
    write_atomically(path, lambda file: np.savez(file, **content))


@contextmanager
def reading(path: FilePath, kind: Format) -> Iterator[tuple[Record, Arrays, Search]]:
    """The header, arrays and search. Any failure to make sense of them means a damaged file."""
    with _patiently(lambda: Path(path).expanduser().open("rb"), "read", path) as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                arrays = {name: archive[name] for name in archive.files}
            writer = header["gpu_scan"]
            header = kind.upgraded(header | {"arrays": arrays}, path, writer)
            version = header["search_version"]
            if version not in SEARCHES:
                raise unknown_version(path, "search", version, max(SEARCHES), writer)
            yield header, header["arrays"], SEARCHES[version]
        except (StoredFileError, MemoryError):
            raise
        except Exception as error:
            raise StoredFileError(
                f"{path} is damaged, or is not a gpu_scan {kind.kind}. It was left as it is. "
                "Restore it from a copy, or use another path."
            ) from error
