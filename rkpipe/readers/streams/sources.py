"""Opening a file by what its first bytes say it is, whatever its name."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from rkpipe.console import display_path
from rkpipe.errors import DataError
from rkpipe.readers.streams.compression import ERRORS, decompressed
from rkpipe.readers.streams.files import NOT_DATA

PARQUET_MAGIC = b"PAR1"
ZIP_MAGIC = b"PK\x03\x04"
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_DAMAGE: tuple[Any, ...] = (
    *(OSError, EOFError, UnicodeError, pa.ArrowException),
    *(zlib.error, zipfile.BadZipFile, *ERRORS),
)
_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip file."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return display_path(self.path) + (f" ({self.member})" if self.member else "")

    @property
    def full_path(self) -> Path:
        """The path, with an archive as one of its folders."""
        return self.path / self.member if self.member else self.path

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever a decoder raises into one message."""
        try:
            yield
        except (PermissionError, FileNotFoundError) as error:
            raise DataError(f"{self}: {error.strerror}. Make the file readable.") from None
        except RuntimeError as error:  # zipfile's, for a password or a method such as Deflate64
            raise DataError(
                f"{self}: Python cannot unpack this archive ({error}). Unpack it with a program "
                "such as 7-Zip."
            ) from None
        except _DAMAGE as error:
            raise DataError(
                f"{self}: the file is truncated or damaged ({str(error).strip()[:200]}). "
                "Download or export it again."
            ) from None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the decompressed bytes."""
        with self.reading(), ExitStack() as stack:
            stream: Any = stack.enter_context(self.path.open("rb"))
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self.member))
            yield stack.enter_context(decompressed(stream))

    def first_bytes(self) -> bytes:
        """Return the start of the content, and refuse a format that cannot be read."""
        with self.open() as stream:
            start = stream.read(512)
        name = (self.member or self.path.name).lower()
        if start.startswith(_SAS_MAGIC) or ".sas7bdat" in name:
            raise DataError(
                f"{self}: a SAS data set cannot be read. Choose CSV as the output format on WRDS, "
                "or convert it with PROC EXPORT."
            )
        if start[257:262] == b"ustar":
            raise DataError(f"{self}: a tar archive cannot be read. Unpack it.")
        return start


def sources_in(path: Path) -> list[Source]:
    """Return the file itself, or the members of a zip file that may hold data."""
    if not (sources := [source for source, is_data in list_sources(path) if is_data]):
        raise DataError(f"{Source(path)}: the archive is empty. Download it again, or remove it.")
    return sources


def list_sources(path: Path) -> list[tuple[Source, bool]]:
    """Return the file itself, or each member of a zip file and whether its name is that of data."""
    whole = Source(path)
    with whole.reading(), path.open("rb") as stream:
        if stream.read(4) not in (ZIP_MAGIC, b"PK\x05\x06"):
            return [(whole, True)]
        names = zipfile.ZipFile(stream).namelist()
    if "xl/workbook.xml" in names:
        return [(whole, True)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise DataError(f"{whole}: this kind of document cannot be read. Save it as .xlsx or CSV.")
    members = sorted(name for name in names if not name.endswith("/"))
    return [(Source(path, name), not NOT_DATA.search(Path(name).name)) for name in members]
