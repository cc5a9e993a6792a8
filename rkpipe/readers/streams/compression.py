"""Decompressing every stream of a file, and refusing whatever else follows one."""

import bz2
import io
import lzma
import re
import sys
from collections.abc import Callable
from typing import IO, Any

from isal import igzip, isal_zlib

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

INPUT_BYTES = 1 << 17
ERRORS = (isal_zlib.error, lzma.LZMAError, zstd.ZstdError)


def _zstandard() -> Any:
    """Return a decompressor for the longest window, which `zstd --long` may have used."""
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    rb"BZh[1-9]": bz2.BZ2Decompressor,
    rb"\xfd7zXZ": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstandard,  # or a skippable frame
}


def decompressed(file: io.BufferedReader) -> Any:
    """Return a decompressing reader if the file starts as a compressed one, else the file."""
    start = file.peek(8)
    if start.startswith(b"\x1f\x8b"):
        return igzip.open(file)
    for magic, decompressor in _DECOMPRESSORS.items():
        if re.match(magic, start):
            return io.BufferedReader(_ConcatenatedStreams(file, decompressor))
    return file


class _ConcatenatedStreams(io.RawIOBase):
    """Reads one compressed stream after another.

    Python's own readers take a later stream that is padded or damaged for the file's end.
    """

    def __init__(self, file: IO[bytes], new_decompressor: Callable[[], Any]) -> None:
        self._file, self._new_decompressor = file, new_decompressor
        self._stream = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while len(buffer):
            data = b""
            if self._stream.eof:
                if not (data := self._after_padding(self._stream.unused_data)):
                    break
                self._stream = self._new_decompressor()
            elif self._stream.needs_input and not (data := self._file.read(INPUT_BYTES)):
                raise EOFError("it ends within a compressed stream")
            if output := self._stream.decompress(data, len(buffer)):
                buffer[: len(output)] = output
                return len(output)
        return 0

    def _after_padding(self, data: bytes) -> bytes:
        while not (rest := data.lstrip(b"\0")) and (data := self._file.read(INPUT_BYTES)):
            pass
        return rest
