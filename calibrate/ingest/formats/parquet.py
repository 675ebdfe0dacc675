"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Row, Sheet, cell_text, from_records

_BATCH = 16_384  # rows


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            yield file
    except pyarrow.ArrowException as error:
        raise InputError(
            "the Parquet file is damaged ({error}). Download it again.", "unreadable-file", error=error
        ) from None


def _texts(column: Any) -> list[str]:
    """Each distinct value is turned into text once."""
    if column.type.num_fields:  # a list or a record
        return list(map(cell_text, column.to_pylist()))
    encoded = column.dictionary_encode()
    texts = [*map(cell_text, encoded.dictionary.to_pylist()), ""]
    return [texts[index] for index in encoded.indices.cast("int64").fill_null(-1).to_numpy().tolist()]


def from_parquet(path: Path) -> Sheet:
    with _opened(path) as file:
        header = file.schema_arrow.names
        decoding.check_rows(file.metadata.num_rows)

    def fields(indices: Sequence[int]) -> Iterator[Row]:
        line, names = 1, [header[index] for index in indices]
        with _opened(path) as file:
            for batch in file.iter_batches(_BATCH, columns=names):
                for cells in zip(*(_texts(batch.column(name)) for name in names), strict=True):
                    yield (line := line + 1), list(cells)

    return from_records(header, fields)
