"""Versioned files of arrays and JSON, written atomically. Nothing is pickled."""

import json
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpu_scan._common import Array, FilePath
from gpu_scan._version import __version__
from gpu_scan.search.plan import SEARCH_VERSION
from gpu_scan.stats.tally import BINS, Tally

FORMAT_VERSION = 1


class StoredFileError(ValueError):
    """A checkpoint or calibration that cannot be used. The file is never changed."""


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
        raise type(error)(
            f"Cannot write {path}: {error.strerror}. Choose a file in a folder that exists "
            "and that you can write to."
        ) from None


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")


def write_atomically(path: FilePath, write: Callable[[IO[bytes]], Any]) -> None:
    """After any failure or kill, the path holds either its old content or all of the new."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        # A pipe or a device must be written to, not replaced.
        with target.open("wb") as file:
            write(file)
        return
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def save(path: FilePath, kind: str, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    stamp = {
        "format": f"gpu_scan.{kind}",
        "format_version": FORMAT_VERSION,
        "search_version": SEARCH_VERSION,
        "gpu_scan": __version__,
    }
    text = np.frombuffer(json.dumps(stamp | header).encode(), np.uint8)
    write_atomically(path, lambda file: np.savez(file, header=text, **arrays))


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and arrays. Whatever goes wrong in making sense of them means a damaged file."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                _check_stamp(path, kind, header)
                arrays = {name: archive[name] for name in archive.files}
            yield header, arrays
        except (StoredFileError, MemoryError):
            raise
        except Exception as error:
            raise StoredFileError(
                f"{path} is damaged, or is not a gpu_scan {kind}. It was left as it is. "
                "Restore it from a copy, or use another path."
            ) from error


def _check_stamp(path: FilePath, kind: str, header: dict[str, Any]) -> None:
    if header["format"] != f"gpu_scan.{kind}":
        raise StoredFileError(
            f"{path} is a {header['format']} file, not a {kind}. Use another path."
        )
    for name, ours in (("format", FORMAT_VERSION), ("search", SEARCH_VERSION)):
        theirs = header[f"{name}_version"]
        if theirs != ours:
            raise StoredFileError(
                f"{path} has {'a newer' if theirs > ours else 'another'} {name} version "
                f"({theirs}; this gpu_scan has {ours}). It was left as it is. "
                f"Install gpu_scan {header['gpu_scan']}, which wrote it, to use it."
            )


def tally_arrays(tally: Tally) -> dict[str, Array]:
    if hasattr(tally.counts, "indptr"):
        counts = {"counts": tally.counts.data, "bins": tally.counts.indices.astype(np.int16)}
        return {
            "maxima": tally.values,
            "size_starts": tally.counts.indptr.astype(np.int64),
        } | counts
    return {"maxima": tally.values, "counts": np.asarray(tally.counts, np.int64)}


def tally_from(arrays: dict[str, Array], tests: int) -> Tally:
    maxima, counts = arrays["maxima"], arrays["counts"]
    if len(maxima) == 0:
        return Tally()
    if "bins" in arrays:
        from scipy.sparse import csr_array

        counts = csr_array((counts, arrays["bins"], arrays["size_starts"]), shape=(tests, BINS))
        counts.check_format(full_check=True)
        consistent = (counts.sum(axis=1) == len(maxima)).all()
    else:
        consistent = counts.shape == (tests,) and 0 <= counts.min() <= counts.max() <= len(maxima)
    if not (consistent and maxima.ndim == 1 and np.isfinite(maxima).all()):
        raise ValueError("the counts do not fit the maxima")
    return Tally((maxima,), counts)
