"""Parquet files, with whatever types their columns have."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rkpipe.readers.cells.headers import split_levels
from rkpipe.readers.cells.table import LINE_NUMBERS, Chunk, Converter, Result, Table, ordered_map
from rkpipe.readers.streams.sources import Source

CHUNK_ROWS = 200_000
CHUNK_CELLS = 4_000_000
SAMPLE_ROWS = 200
WIDE = 20  # columns
_TEXTS = (pa.string(), pa.large_string())


class ParquetTable(Table):
    """A frame that pandas wrote has the columns and the header that it would have in CSV."""

    def __init__(self, source: Source) -> None:
        self.source = source
        with source.reading():
            schema = pq.read_schema(source.path)
            index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._fields = sorted(schema, key=lambda field: field.name not in index)
        names = [field.name for field in self._fields]
        self.names, self.headings = split_levels(names) or (names, [])
        self._samples: dict[int, pa.RecordBatch | None] = {}

    def sample(self, position: int) -> pa.Array:
        if position not in self._samples:
            # Each reading parses the whole footer, which is long in a wide file.
            positions = range(len(self.names)) if len(self.names) > WIDE else [position]
            first = next((batch for _, batch in self._batches(positions, SAMPLE_ROWS)), None)
            self._samples.update(dict.fromkeys(positions, first))
        batch = self._samples[position]
        return pa.array([], pa.string()) if batch is None else self._column(batch, position)

    def place(self, chunk: Chunk[Any], row: int) -> str:
        return f"row {chunk.start + row + 1}"

    def convert(
        self, positions: Sequence[int], converter: Converter[Result], threads: int = 1
    ) -> Iterator[Chunk[Result]]:
        def convert_batch(item: tuple[int, pa.RecordBatch]) -> Chunk[Result]:
            start, batch = item
            with self.source.reading():
                columns = {
                    p: self._as_dictionary(batch, p) or self._column(batch, p) for p in stored
                }
                if LINE_NUMBERS in positions:
                    columns[LINE_NUMBERS] = pa.array(np.arange(len(batch)) + start + 1)
                result, bad = converter(columns)
            return Chunk(result, len(batch), bad, start)

        stored = [position for position in positions if position != LINE_NUMBERS]
        rows = min(CHUNK_ROWS, CHUNK_CELLS // len(stored) + 1)
        return ordered_map(convert_batch, self._batches(stored, rows), threads)

    def _batches(self, positions: Sequence[int], rows: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        names = [self._fields[position].name for position in positions]
        repetitive = [self._fields[position] for position in self.hints.repetitive]
        start = 0
        with (
            self.source.reading(),
            pq.ParquetFile(
                self.source.path,
                read_dictionary=[field.name for field in repetitive if field.type in _TEXTS],
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            ) as file,
        ):
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                batch.validate(full=True)
                yield start, batch
                start += len(batch)

    def _as_dictionary(self, batch: pa.RecordBatch, position: int) -> pa.Array | None:
        """Return repetitive text as it is stored, if every entry is used and none is null."""
        if position in self.hints.repetitive and self._fields[position].type in _TEXTS:
            column = batch.column(self._fields[position].name)
            texts = column.dictionary.cast(pa.string())
            if not column.null_count and np.bincount(column.indices, minlength=len(texts)).all():
                return pa.DictionaryArray.from_arrays(column.indices, texts, safe=False)
        return None

    def _column(self, batch: pa.RecordBatch, position: int) -> pa.Array:
        column = batch.column(self._fields[position].name)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        kind = column.type
        if pa.types.is_integer(kind) or pa.types.is_float64(kind) or pa.types.is_temporal(kind):
            return column
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            if pa.types.is_list(kind) or pa.types.is_large_list(kind):  # a trade's conditions
                return pc.binary_join(column.cast(pa.list_(pa.string())), ",").fill_null("")
            # By way of text, a decimal or a float32 becomes the double that its digits spell.
            return column.cast(pa.string())
        return pa.array([str(cell) for cell in column.to_pylist()], pa.string())
