"""Artifacts: Parquet files that appear whole, and that say what made them.

A file's metadata holds its format version, its header, and a checksum of all its other bytes.
The checksum is also stamped into the digits of the file's modification time below the
millisecond. While the stamp matches, nobody has written to the file, and planning can trust it
from the footer alone. Small files are checked all the same, and so is any file whose data are read.
"""

import errno
import hashlib
import io
import json
import os
import re
import secrets
import shutil
import struct
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from isal.isal_zlib import crc32

from rkpipe.console import display_path
from rkpipe.errors import DataError, RkpipeError
from rkpipe.notices import UNTYPED, Notice

FORMAT_VERSION = 2
TEMPORARY = ".*.rkpipe-tmp"
_MAGIC = b"PAR1"
_VERSION_KEY, _HEADER_KEY, _CHECKSUM_KEY = (
    b"rkpipe.format_version",
    b"rkpipe.header",
    b"rkpipe.checksum",
)
# As Parquet encodes an entry: the key, a tag, a length of one or more bytes, and the value.
_RKPIPE_ENTRY = re.compile(rb"(rkpipe\.\w+)\x18[\x80-\xff]*[\x00-\x7f]([ -~]*)\x00")
_SUM_PREFIX = b"crc32:"
_SUM_DIGITS = 8
_canonical = json.JSONEncoder(sort_keys=True).encode
_settings = lru_cache(maxsize=64)(json.loads)
_AROUND_SETTINGS = re.compile(rb'{"fingerprint": "(\w*)", "settings": ({.*?}), ("inputs": .*)')
_TEXT = pa.string()
_BLOCK = 1 << 22
_SMALL = 1 << 16  # bytes that cost little more to check than a footer does to read
_STAMP_RANGE = 10**6  # nanoseconds


class DamagedError(DataError):
    """An artifact turned out to be damaged when it was read. It can be made again."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{display_path(self.path)} is missing or damaged. `rkpipe run` makes it again."


@dataclass(frozen=True)
class Recipe:
    """All that an artifact depends on: config keys with their values, and inputs with digests."""

    settings: dict[str, Any]
    inputs: dict[str, str]

    @cached_property
    def fingerprint(self) -> str:
        """Return a digest. Null keys do not count, so a release can add one and redo nothing."""
        in_use = {key: value for key, value in self.settings.items() if value is not None}
        return digest([in_use, self.inputs])

    def made(self, header: "Header") -> bool:
        """Return whether the artifact with this header was made by this recipe."""
        is_equal = header.inputs == self.inputs and header.settings == self.settings  # and quick
        return is_equal or header.fingerprint == self.fingerprint


@dataclass(frozen=True)
class Header:
    """What an artifact says of itself: its recipe, its record and its warnings."""

    fingerprint: str
    settings: dict[str, Any]
    inputs: dict[str, str]
    facts: dict[str, Any] = field(default_factory=dict)  # the fields of a Record
    warnings: Sequence[Notice] = ()

    @property
    def skipped(self) -> str | None:
        """Return why the task has no result, if this is the header of its skip note."""
        return self.facts.get("skipped")


AnyRecord = TypeVar("AnyRecord", bound="Record")


@dataclass(frozen=True)
class Record:
    """What a task tells later steps, which plan without reading its tables.

    It is stored as JSON under the names of its fields, so those can never change. A field that a
    release adds needs a default, for what is stored already.
    """

    @classmethod
    def of(cls: type[AnyRecord], header: Header) -> AnyRecord:
        """Return the record in a header. An unknown or a missing field is a TypeError."""
        return cls(**header.facts)

    def facts(self) -> dict[str, Any]:
        """Return the fields as a later run would read them."""
        given = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return json.loads(json.dumps({k: v for k, v in given.items() if v is not None}))


def digest(value: object) -> str:
    """Return 16 hex digits that stand for a JSON value."""
    return hashlib.sha256(_canonical(value).encode()).hexdigest()[:16]


def temporary_beside(path: Path) -> Path:
    """Return a new hidden name in the same folder."""
    return path.with_name(TEMPORARY.replace("*", f"{path.name}.{secrets.token_hex(4)}"))


@contextmanager
def atomic_write(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` only if all goes well.

    What cannot be made again must be `durable`: on the disk, and not only in its cache.
    """
    temporary = temporary_beside(path)
    try:
        if not (folder := path.parent).is_dir():
            folder.mkdir(parents=True, exist_ok=True)
        yield temporary
        if durable:
            _flush(temporary)
        temporary.replace(path)
        if durable:
            _flush(folder, folder.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RkpipeError(
            f"cannot write {display_path(path)}: {cause}. Free some space or mend the permissions, "
            "and run again; finished work is kept."
        ) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def duplicate(path: Path, copy: Path) -> None:
    """Copy an artifact. It is never changed in place, so a hard link will do."""
    try:
        copy.hardlink_to(path)
    except OSError:
        shutil.copy2(path, copy)


def _flush(*paths: Path) -> None:
    for path in paths:
        if os.name == "posix" or path.is_file():  # Windows cannot open a folder
            descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
            try:
                os.fsync(descriptor)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts have no fsync
                    raise
            finally:
                os.close(descriptor)


def write_artifact(
    path: Path, data: pa.Table | pa.RecordBatchReader, header: Header, durable: bool = False
) -> None:
    """Write a table with its header and checksum, whole or not at all."""
    schema = data.schema.with_metadata(
        {_VERSION_KEY: str(FORMAT_VERSION), _HEADER_KEY: json.dumps(vars(header))}
    )
    types = dict(zip(schema.names, schema.types, strict=True))
    repetitive = [
        name for name, kind in types.items() if kind == _TEXT or name in ("date", "price")
    ]
    clocks = [name for name, kind in types.items() if isinstance(kind, pa.TimestampType)]
    is_small = isinstance(data, pa.Table) and data.num_rows * data.num_columns < _SMALL
    with atomic_write(path, durable) as temporary:
        sink: Any = pa.BufferOutputStream() if is_small else temporary  # spares system calls
        with pq.ParquetWriter(
            sink,
            schema,
            use_dictionary=repetitive,
            column_encoding=dict.fromkeys(clocks, "DELTA_BINARY_PACKED"),
            write_statistics=["date", "model"],
        ) as writer:
            for part in [data] if isinstance(data, pa.Table) else data:
                writer.write(part)
            writer.add_key_value_metadata({_CHECKSUM_KEY: _SUM_PREFIX + b"0" * _SUM_DIGITS})
        with io.BytesIO(sink.getvalue()) if is_small else temporary.open("r+b") as file:
            at, _, checksum = _checksum(file)
            file.seek(at)
            file.write(b"%08x" % checksum)
            if isinstance(file, io.BytesIO):
                temporary.write_bytes(file.getvalue())
        stamp = time.time_ns() // _STAMP_RANGE * _STAMP_RANGE + checksum % _STAMP_RANGE
        os.utime(temporary, ns=(stamp, stamp))


def read_header(path: Path, verify: bool = True) -> Header | None:
    """Return a header, or None if the file is missing, damaged, or not an artifact.

    A caller that goes on to read the data need not `verify` a large file twice.
    """
    try:
        with path.open("rb", buffering=0) as disk:
            stat = os.fstat(disk.fileno())
            file = io.BytesIO(disk.readall()) if stat.st_size < _SMALL else disk
            start, footer = _footer(file)
            entries = _rkpipe_entries(footer)
            _require_known_version(path, int(entries[_VERSION_KEY][2]))
            stated = entries[_CHECKSUM_KEY][2].removeprefix(_SUM_PREFIX)
            is_stamped = stat.st_mtime_ns % _STAMP_RANGE == int(stated, 16) % _STAMP_RANGE
            must_check = stat.st_size < _SMALL or (verify and not is_stamped)
            if must_check and b"%08x" % _sum(file, _digits(start, entries)) != stated:
                return None
        return _parse(entries[_HEADER_KEY][2])
    except (OSError, KeyError, TypeError, ValueError, struct.error):
        return None


def as_stored(header: Header) -> Header:
    """Return a header as a later run would read it, sharing its names with other days."""
    return _parse(json.dumps(vars(header)).encode())


def _parse(text: bytes) -> Header:
    """Parse a header. Thousands of days share settings and names, so these are held once."""
    if parts := _AROUND_SETTINGS.fullmatch(text):
        with suppress(ValueError):  # a setting may hold a key that is named like the next field
            rest = json.loads(b"{" + parts[3])
            rest["facts"] = {
                sys.intern(name): _interned(fact) for name, fact in rest["facts"].items()
            }
            return _header(fingerprint=parts[1].decode(), settings=_settings(parts[2]), **rest)
    return _header(**json.loads(text))


def _header(warnings: list[Any], **fields: Any) -> Header:
    notices = [Notice(UNTYPED, w, w) if isinstance(w, str) else Notice(*w) for w in warnings]
    return Header(**fields, warnings=notices)


def _interned(value: Any) -> Any:
    if isinstance(value, dict):
        return dict(zip(map(sys.intern, value), value.values(), strict=True))
    if isinstance(value, list) and value and isinstance(value[0], str):
        with suppress(TypeError):
            return list(map(sys.intern, value))
    return value


def format_version(path: Path) -> int:
    """Return the format version of an artifact whose header can be read."""
    with path.open("rb") as file:
        return int(_rkpipe_entries(_footer(file)[1])[_VERSION_KEY][2])


def _require_known_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise RkpipeError(
            f"{display_path(path)} has format version {version}, from a newer rkpipe; this one "
            f"reads version {FORMAT_VERSION}. Upgrade rkpipe; if none wrote here, remove the file."
        )


def read_table(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    with open_artifact(path) as file:
        return file.read(columns, use_threads=False)


def open_artifact(path: Path) -> pq.ParquetFile:
    """Return a checked artifact, for reading a row group at a time. Close it after use."""
    try:
        with path.open("rb", buffering=0) as disk:
            small = disk.readall() if os.fstat(disk.fileno()).st_size < _SMALL else None
            _, stated, checksum = _checksum(io.BytesIO(small) if small else disk)
    except PermissionError:
        raise
    except (OSError, KeyError, ValueError, struct.error):
        raise DamagedError(path) from None
    if stated != b"%08x" % checksum:
        with suppress(OSError):
            os.utime(path, (0, int(path.stat().st_mtime)))  # without its stamp, planning checks it
        raise DamagedError(path)
    return pq.ParquetFile(pa.BufferReader(small) if small else path, pre_buffer=False)


def is_foreign(path: Path) -> bool:
    """Return whether something is here that is neither an artifact nor a damaged one."""
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        start = file.read(len(_MAGIC))
        try:
            footer = _footer(file)[1]
        except (OSError, ValueError, struct.error):  # cut short, or left blank by a crash
            return not (_MAGIC.startswith(start) or start == bytes(len(start)))
    if _CHECKSUM_KEY in footer or _SUM_PREFIX in footer:
        return False
    try:
        pq.read_metadata(path)
    except (OSError, pa.ArrowException):
        return False
    return True


def _footer(file: IO[bytes]) -> tuple[int, bytes]:
    """Return where the footer starts, and its bytes. Arrow takes several times as long."""
    end = file.seek(-8, os.SEEK_END)
    length, magic = struct.unpack("<I4s", file.read(8))
    if magic != _MAGIC:
        raise ValueError("not Parquet")
    return file.seek(end - length), file.read(length)


def _checksum(file: IO[bytes]) -> tuple[int, bytes, int]:
    """Return where the checksum's digits are, the digits, and the sum of everything else."""
    start, footer = _footer(file)
    at = _digits(start, _rkpipe_entries(footer))
    return at, footer[at - start : at - start + _SUM_DIGITS], _sum(file, at)


def _rkpipe_entries(footer: bytes) -> dict[bytes, re.Match[bytes]]:
    return {match[1]: match for match in _RKPIPE_ENTRY.finditer(footer)}


def _digits(footer_start: int, entries: dict[bytes, re.Match[bytes]]) -> int:
    return footer_start + entries[_CHECKSUM_KEY].start(2) + len(_SUM_PREFIX)


def _sum(file: IO[bytes], digits: int) -> int:
    file.seek(0)
    checksum = 0
    for done in range(0, digits, _BLOCK):
        checksum = crc32(file.read(min(_BLOCK, digits - done)), checksum)
    file.seek(digits + _SUM_DIGITS)
    return crc32(file.read(), checksum)
