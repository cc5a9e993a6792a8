"""Parquet files, with whatever types their columns have."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rkpipe.errors import DataError
from rkpipe.readers.cells.table import LINE_NUMBERS, Chunk, Converter, Result, Table, in_order
from rkpipe.readers.streams.sources import Source

CHUNK_ROWS = 200_000
CHUNK_CELLS = 4_000_000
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
                columns = {p: self._column(batch, p) for p in stored}
                if LINE_NUMBERS in positions:
                    columns[LINE_NUMBERS] = pa.array(np.arange(len(batch)) + start + 1)
                result, bad = converter(columns)
            return Chunk(result, len(batch), bad, start)

        stored = [position for position in positions if position != LINE_NUMBERS]
        rows = min(CHUNK_ROWS, CHUNK_CELLS // len(stored) + 1)
        return in_order(convert_batch, self._batches(stored, rows), threads)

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
        is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
        if is_list and not pa.types.is_nested(kind.value_type):  # such as a trade's conditions
            return pc.binary_join(column.cast(pa.list_(pa.string())), ",").fill_null("")
        if pa.types.is_nested(kind) or pa.types.is_boolean(kind):
            raise DataError(
                f"{self.source}: column {self.names[position]} has type {kind}. Store it as text."
            )
        if pa.types.is_integer(kind) or pa.types.is_float64(kind) or pa.types.is_temporal(kind):
            return column
        # By way of text, a decimal or a float32 becomes the double that its digits spell.
        return column.cast(pa.string())
