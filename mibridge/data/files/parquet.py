"""Parquet files."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from mibridge.data.files.limits import check_bytes, check_cells
from mibridge.data.files.request import Request


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with request.parsing("a Parquet file"), pq.ParquetFile(path) as file:
        meta = file.metadata
        check_cells(meta.num_rows, meta.num_columns, request)
        groups = map(meta.row_group, range(meta.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), request)
        table = file.read()
        frame = table.to_pandas()
        nullable = {pa.bool_(): pd.BooleanDtype(), pa.uint64(): pd.UInt64Dtype()}
        for name, column in zip(table.column_names, table.columns, strict=True):
            if name not in frame.columns:
                continue
            # Left to itself, pyarrow rounds integers with gaps to floats.
            whole = pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)
            if whole and column.null_count and frame[name].dtype.kind in "fO":
                wanted = nullable.get(column.type, pd.Int64Dtype())
                frame[name] = wanted.__from_arrow__(column)
            elif pa.types.is_decimal(column.type):
                frame[name] = frame[name].astype(float)
    return frame
