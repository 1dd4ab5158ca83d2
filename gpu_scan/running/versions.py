"""Each kind of stored file has its own version, and a way up from every older one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]


class StoredFileError(ValueError):
    """A stored file that cannot be used. The file is never changed."""


@dataclass(frozen=True)
class Format:
    kind: str
    upgrades: tuple[Callable[[Record], Record], ...] = ()
    """The first takes a record from version 1 to 2, and so on. Adding one raises the version."""

    @property
    def version(self) -> int:
        return 1 + len(self.upgrades)

    @property
    def stamp(self) -> Record:
        return {"format": f"gpu_scan.{self.kind}", "format_version": self.version}

    def upgraded(self, record: Record, source: object, writer: str) -> Record:
        """The record as today's version would hold it. `writer` is the release that wrote it."""
        if record["format"] != self.stamp["format"]:
            raise StoredFileError(
                f"{source} is a {record['format']} file, not a {self.kind}. Use another path."
            )
        version = record["format_version"]
        if version not in range(1, self.version + 1):
            raise unknown_version(source, "format", version, self.version, writer)
        for upgrade in self.upgrades[version - 1 :]:
            record = upgrade(record)
        return record | self.stamp


def unknown_version(
    source: object, name: str, theirs: int, ours: int, writer: str
) -> StoredFileError:
    return StoredFileError(
        f"{source} has {'a newer' if theirs > ours else 'another'} {name} version "
        f"({theirs}; this gpu_scan has {ours}). It was left as it is. "
        f"Install gpu_scan {writer}, which wrote it, to use it."
    )
