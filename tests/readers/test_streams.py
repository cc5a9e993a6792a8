"""Every stream of a compressed file is read, or the file is refused."""

import bz2
import gzip
import lzma
import struct

import pytest

from rkpipe import DataError
from rkpipe.readers.cells.table import ordered_map
from rkpipe.readers.streams import compression
from rkpipe.readers.streams.compression import zstd
from rkpipe.readers.streams.sources import Source

FIRST, SECOND = (b"".join(b"%d\n" % (n * n) for n in range(at, at + 40)) for at in (0, 40))
CHECKED = {zstd.CompressionParameter.checksum_flag: 1}
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: zstd.compress(data, options=CHECKED),
}


def read(project, content):
    with Source(project.write("data", content)).open() as stream:
        return stream.read()


@pytest.mark.parametrize("name", COMPRESSORS)
@pytest.mark.parametrize("padding", [0, 4, 512])
@pytest.mark.parametrize("input_bytes", [1, 100, 10_000])
def test_later_streams_are_read(project, monkeypatch, name, padding, input_bytes):
    monkeypatch.setattr(compression, "INPUT_BYTES", input_bytes)
    streams = [COMPRESSORS[name](data) + bytes(padding) for data in (FIRST, b"", SECOND)]
    assert read(project, b"".join(streams)) == FIRST + SECOND


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_later_stream_is_whole_or_refused(project, name):
    first, second = map(COMPRESSORS[name], (FIRST, SECOND))
    for at in range(len(second)):
        if at:
            with pytest.raises(DataError, match="truncated or damaged"):
                read(project, first + second[:at])
        flipped = second[:at] + bytes([second[at] ^ 4]) + second[at + 1 :]
        try:
            found = read(project, first + flipped)
        except DataError:
            continue
        assert found == FIRST + SECOND  # the bit was of no account, as in a time stamp


def test_zstandard_may_skip_frames_and_have_a_long_window(project):
    skippable = struct.pack("<II", 0x184D2A53, 3) + b"abc"
    long = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    frame = long.compress(FIRST) + long.flush()
    assert frame[5] >> 3 == 30 - 10
    assert read(project, skippable + frame + skippable + zstd.compress(SECOND)) == FIRST + SECOND


def test_threads_keep_the_order_and_raise_a_fault_in_its_turn():
    def items():
        yield from range(50)
        raise DataError("cut short")

    found = []
    with pytest.raises(DataError, match="cut short"):
        found.extend(ordered_map(abs, items(), threads=3))
    assert found == list(range(50))
