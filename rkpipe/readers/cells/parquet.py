"""Parquet files, with whatever types their columns have."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import Chunk, Converter, Result, Table, in_order
from rkpipe.readers.streams.sources import Source

CHUNK_ROWS = 200_000
SAMPLE_ROWS = 200


class ParquetTable(Table):
    def __init__(self, source: Source) -> None:
        self.source = source
        with source.reading():
            self.names = pq.read_schema(source.path).names
        self._samples: dict[int, pa.Array] = {}

    def sample(self, position: int) -> pa.Array:
        if position not in self._samples:
            self._samples[position] = self._read_sample(position)
        return self._samples[position]

    def place(self, chunk: Chunk[Any], row: int) -> str:
        return f"row {chunk.start + row + 1}"

    def convert(
        self, positions: Sequence[int], converter: Converter[Result], threads: int = 1
    ) -> Iterator[Chunk[Result]]:
        def convert_batch(item: tuple[int, pa.RecordBatch]) -> Chunk[Result]:
            start, batch = item
            with self.source.reading():
                result, bad = converter({p: self._column(batch, p) for p in positions})
            return Chunk(result, len(batch), bad, start)

        return in_order(convert_batch, self._batches(positions, CHUNK_ROWS), threads)

    def _read_sample(self, position: int) -> pa.Array:
        for _, batch in self._batches([position], SAMPLE_ROWS):
            return self._column(batch, position)
        return pa.array([], pa.string())

    def _batches(self, positions: Sequence[int], rows: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        names, start = [self.names[position] for position in positions], 0
        with (
            self.source.reading(),
            pq.ParquetFile(
                self.source.path,
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            ) as file,
        ):
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                batch.validate(full=True)
                yield start, batch
                start += len(batch)

    def _column(self, batch: pa.RecordBatch, position: int) -> pa.Array:
        column = batch.column(self.names[position])
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        kind = column.type
        if pa.types.is_nested(kind) or pa.types.is_boolean(kind):
            raise DataError(
                f"{self.source}: column {self.names[position]} has type {kind}. Store it as text."
            )
        if pa.types.is_integer(kind) or pa.types.is_float64(kind) or pa.types.is_temporal(kind):
            return column
        # By way of text, a decimal or a float32 becomes the double that its digits spell.
        return column.cast(pa.string())
