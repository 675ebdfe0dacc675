"""This module reads Parquet files, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Row, Sheet, format_cell, wrap_records

_BATCH = 16_384  # rows


@contextmanager
def _open_checked(path: Path) -> Iterator[Any]:
    """Yield an open Parquet file, and turn pyarrow's errors inside the block into an InputError."""
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            yield file
    except pyarrow.ArrowException as error:
        raise InputError(
            "the Parquet file is damaged ({error}). Download it again.", "unreadable-file", error=error
        ) from None


def _convert_to_texts(column: Any) -> list[str]:
    """Return the cells of an Arrow column as text, converting each distinct value only once."""
    if column.type.num_fields:  # a list or a record
        return list(map(format_cell, column.to_pylist()))
    encoded = column.dictionary_encode()
    texts = [*map(format_cell, encoded.dictionary.to_pylist()), ""]
    return [texts[index] for index in encoded.indices.cast("int64").fill_null(-1).to_numpy().tolist()]


def open_parquet(path: Path) -> Sheet:
    """Return a Parquet file as a sheet that reads only the columns asked for."""
    with _open_checked(path) as file:
        header = file.schema_arrow.names
        decoding.check_rows(file.metadata.num_rows)

    def read_fields(indices: Sequence[int]) -> Iterator[Row]:
        line, names = 1, [header[index] for index in indices]
        with _open_checked(path) as file:
            for batch in file.iter_batches(_BATCH, columns=names):
                for cells in zip(*(_convert_to_texts(batch.column(name)) for name in names), strict=True):
                    yield (line := line + 1), list(cells)

    return wrap_records(header, read_fields)
