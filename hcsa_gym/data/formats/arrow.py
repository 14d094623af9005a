"""Parquet and Feather, through pyarrow. Both declare each column's type."""

import base64
import io
from typing import TYPE_CHECKING

import pandas as pd

from agents.common import require_extra
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.formats.packing import reading
from hcsa_gym.data.options import ReadingOptions, refuse_size

if TYPE_CHECKING:
    import pyarrow


def read_parquet(raw: bytes, options: ReadingOptions) -> Cells:
    """Its size is checked before its rows are unpacked."""
    require_extra("data", "Reading Parquet", "pyarrow")
    import pyarrow.parquet

    with reading("Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    refuse_size(file.metadata.num_rows, file.metadata.num_columns)
    with reading("Parquet"):
        table = file.read()
        # Parquet has no categories of numbers, so only the writer's own schema tells of them.
        stored = (file.metadata.metadata or {}).get(b"ARROW:schema")
        schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(stored))) if stored else None
        return _cells(table, schema or table.schema, "Parquet", options)


def read_feather(raw: bytes, options: ReadingOptions) -> Cells:
    """Read Feather, which is also called Arrow IPC."""
    require_extra("data", "Reading Feather", "pyarrow")
    import pyarrow

    with reading("Feather"):
        table = pyarrow.ipc.open_file(raw).read_all()
    refuse_size(table.num_rows, table.num_columns)
    with reading("Feather"):
        return _cells(table, table.schema, "Feather", options)


def _cells(table: "pyarrow.Table", schema: "pyarrow.Schema", kind: str, options: ReadingOptions) -> Cells:
    import pyarrow

    # NumPy's integers cannot be missing, so a column with a null would become floats and lose digits.
    nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    frame = table.to_pandas(types_mapper=nullable.get)
    cells = Cells.of_frame(frame, kind)
    declared = {field.name: field.type for field in schema}
    for index, name in enumerate(frame.columns):
        arrow_type = declared.get(str(name), pyarrow.null())
        if pyarrow.types.is_dictionary(arrow_type):
            cells.frame[index] = cells.frame[index].astype("category")
        elif arrow_type in (pyarrow.string(), pyarrow.large_string(), pyarrow.string_view()):
            cells.keep_as_text(index, options)
    return cells
