"""Arrow tables, as Parquet files hold them."""

from typing import Any

import astropy.units as u
import numpy as np
import pyarrow as pa
from astropy.table import Table, meta
from astropy.time import Time

from astropipspkg.io._raw import RawTable


def to_numpy(column: Any) -> Any:
    """Convert a column. Nulls become NaN, NaT, a mask or empty text, and integers never pass through floats."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type) or pa.types.is_binary(column.type):
        return column.cast(pa.large_string()).fill_null("").to_numpy(zero_copy_only=False).astype(str)
    if column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
        filled = column.fill_null(pa.scalar(0).cast(column.type)).to_numpy(zero_copy_only=False)
        return np.ma.array(filled, mask=column.is_null().to_numpy(zero_copy_only=False))
    return column.to_numpy(zero_copy_only=False)


def from_arrow(arrow: Any) -> RawTable:
    """Convert a table, with the units, masks and times that astropy records beside it."""
    columns = {name: to_numpy(arrow[name]) for name in arrow.column_names}
    header = {}
    if text := (arrow.schema.metadata or {}).get(b"table_meta_yaml"):
        described = meta.get_header_from_yaml(text.decode().split("\n"))
        header = dict(described.get("meta", {}))
        for name in [name for name in columns if name.endswith(".mask") and name[:-5] in columns]:
            columns[name[:-5]] = np.ma.array(columns[name[:-5]], mask=columns.pop(name))
        for name, mixin in header.pop("__serialized_columns__", {}).items():
            if f"{name}.jd1" in columns:
                parts = columns.pop(f"{name}.jd1"), columns.pop(f"{name}.jd2")
                columns[name] = Time(*parts, format="jd", scale=mixin["scale"])
        units = {c["name"]: u.Unit(c["unit"], parse_strict="silent") for c in described["datatype"] if "unit" in c}
        return RawTable.from_table(Table(columns, units={n: unit for n, unit in units.items() if n in columns}), header)
    return RawTable(columns)
