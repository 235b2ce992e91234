"""Sources whose cells have types: Parquet files and DataFrames."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mc.tables.numbers import distinct
from mc.tables.table import Table, check_size, text
from mc.validation.errors import JobError

BATCH_ROWS = 1024  # of text whose size the file does not state


def from_parquet(data: bytes, megabytes: int) -> Table:
    """Nested columns hold no price or time, and are not read."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    about, room = file.metadata, megabytes * 2**20
    names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    check_size(about.num_rows, len(names))
    if not names:
        raise JobError("all its columns are nested; give each of time and price its own column")
    chunks = [
        chunk
        for group in map(about.row_group, range(about.num_row_groups))
        for chunk in map(group.column, range(group.num_columns))
        if chunk.path_in_schema in names
    ]
    too_large = JobError(f"unpacked, it is past the limit of {megabytes} MB; split the file")
    if sum(chunk.total_uncompressed_size for chunk in chunks) > room:
        raise too_large
    # One long cell repeated could fill the memory, so text stays in its dictionary. Text that is
    # stored as changes from cell to cell has none, and is counted as it is read.
    words = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    changes = {x.path_in_schema for x in words if any("DELTA" in name for name in x.encodings)}
    coded = list({chunk.path_in_schema for chunk in words} - changes)
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=coded)
    batches = []
    for batch in file.iter_batches(BATCH_ROWS if changes else 2**20, columns=names):
        if (room := room - sum(map(_decoded_size, batch.columns))) < 0:
            raise too_large
        batches.append(batch)
    table = pa.Table.from_batches(batches) if batches else file.read(names)
    labels: list[tuple[str, ...]] = [
        ("" if name.startswith("__index") else name,) for name in table.column_names
    ]
    cells = [
        _plain(_without_periods(*pair)) for pair in zip(table.columns, table.schema, strict=True)
    ]
    return Table(labels, cells, np.arange(table.num_rows) + 1, {"format": "parquet"})


def _decoded_size(cells: Any) -> int:
    if pa.types.is_dictionary(cells.type) and cells.type.value_type in (pa.string(), pa.binary()):
        return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
    return int(cells.nbytes)


def _without_periods(cells: Any, field: Any) -> Any:
    """A pandas period is stored as a count of days or minutes. It becomes the time of its start."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    elif getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    else:
        return cells
    counts = cells.cast(pa.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())


def from_frame(frame: pd.DataFrame) -> Table:
    check_size(*frame.shape)
    names: list[Any] = list(frame.columns)
    columns: list[Any] = [frame.iloc[:, n] for n in range(frame.shape[1])]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [*frame.index.names, *names]
        columns = [*map(frame.index.get_level_values, range(frame.index.nlevels)), *columns]
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    labels = [
        () if numbered else tuple(map(text, n if isinstance(n, tuple) else [n])) for n in names
    ]
    cells, rows = list(map(_from_series, columns)), np.arange(len(frame)) + 1
    return Table(labels, cells, rows, {"format": "DataFrame"}, originals=columns)


def _from_series(values: Any) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.array.to_timestamp()
    try:
        # Arrow would give a mix of offsets, or of dates and times, the first cell's type.
        if values.dtype != object:
            return _plain(pa.array(values, from_pandas=True))
    except pa.ArrowException:
        pass
    return pa.array(["" if pd.isna(cell) is True else text(cell) for cell in values], pa.string())


def _plain(cells: Any) -> Any:
    """Numbers and times keep their types, and all else becomes text."""
    types = pa.types
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if types.is_decimal(cells.type) or types.is_float32(cells.type):
        # By way of their digits: a direct cast can miss the double that 1000.05 is read as.
        values, places = distinct(cells)
        return values.cast(pa.string()).cast(pa.float64()).take(places)
    if types.is_floating(cells.type):
        return cells.cast(pa.float64())
    if types.is_integer(cells.type) or (
        types.is_temporal(cells.type) and not types.is_interval(cells.type)
    ):
        return cells
    try:
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.array(list(map(text, cells.to_pylist())), pa.string())
