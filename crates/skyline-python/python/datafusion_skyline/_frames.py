"""What differs between the kinds of frame. pandas and Polars are used only if the caller did."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

# Few enough rows for a transposition to stay in the cache.
BLOCK_ROWS = 4096


class Arrow:
    """A table, a batch, or anything else that offers Arrow's C stream interface."""

    def settled(self, frame: Any) -> Any:
        """The frame, in a form that can be read twice."""
        if not isinstance(frame, pa.Table | pa.RecordBatch):
            raise TypeError(f"a {type(frame).__name__} is a stream; read it with pyarrow.table()")
        return frame

    def labels(self, frame: Any) -> list[Hashable]:
        return list(frame.schema.names)

    def columns(self, frame: Any, labels: list[Any]) -> list[pa.ChunkedArray]:
        return list(pa.table(frame.select(labels)).columns)

    def stream(self, frame: Any) -> object:
        return frame

    def take(self, frame: Any, rows: NDArray[np.int64]) -> Any:
        try:
            return frame.take(rows)
        except pa.ArrowNotImplementedError:
            # PyArrow cannot take from string views, but it can slice them.
            whole = pa.table(frame)
            parts = pa.concat_tables([whole.slice(0, 0), *(whole.slice(row, 1) for row in rows)])
            columns = [column.combine_chunks() for column in parts.columns]
            return type(frame).from_arrays(columns, schema=frame.schema)

    def series(self, frame: Any, name: str, values: NDArray[Any]) -> Any:
        return pa.array(values)

    def from_arrow(self, table: pa.Table) -> Any:
        return table


class Pandas(Arrow):
    def settled(self, frame: Any) -> Any:
        return frame

    def labels(self, frame: Any) -> list[Hashable]:
        return list(frame.columns)

    def columns(self, frame: Any, labels: list[Any]) -> list[pa.ChunkedArray]:
        return [self.column(frame[label]) for label in labels]

    def column(self, values: Any) -> pa.ChunkedArray:
        if getattr(values.dtype, "ordered", False):
            ranks = values.cat.codes.to_numpy()
            return pa.chunked_array([pa.array(ranks, mask=ranks < 0)])
        try:
            return pa.table({"values": values})[0]
        except (pa.ArrowException, OverflowError) as error:
            raise TypeError(f"the column {values.name!r} cannot be compared: {error}") from error

    def take(self, frame: Any, rows: NDArray[np.int64]) -> Any:
        return frame.take(rows)

    def stream(self, frame: Any) -> object:
        is_named = any(name is not None for name in frame.index.names)
        return pa.Table.from_pandas(frame, preserve_index=is_named).replace_schema_metadata()

    def series(self, frame: Any, name: str, values: NDArray[Any]) -> Any:
        return sys.modules["pandas"].Series(values, index=frame.index, name=name)

    def from_arrow(self, table: pa.Table) -> Any:
        frame = table.to_pandas()
        for position, column in enumerate(table.columns):
            # As floats, large integers would be rounded.
            if pa.types.is_integer(column.type) and column.null_count:
                values = column.fill_null(0).to_numpy().copy()
                gaps = column.is_null().to_numpy().copy()
                frame.isetitem(position, sys.modules["pandas"].arrays.IntegerArray(values, gaps))
        return frame


class Polars(Arrow):
    def settled(self, frame: Any) -> Any:
        return frame

    def labels(self, frame: Any) -> list[Hashable]:
        return list(frame.columns)

    def columns(self, frame: Any, labels: list[Any]) -> list[pa.ChunkedArray]:
        polars, own = sys.modules["polars"], [frame.get_column(label) for label in labels]
        ranked = [one.to_physical() if one.dtype == polars.Enum else one for one in own]
        return list(pa.table(polars.DataFrame(ranked)).columns)

    def stream(self, frame: Any) -> object:
        # Arrow in Rust refuses a column of only nulls as Polars exports it.
        return pa.table(frame)

    def take(self, frame: Any, rows: NDArray[np.int64]) -> Any:
        return frame[rows]

    def series(self, frame: Any, name: str, values: NDArray[Any]) -> Any:
        return sys.modules["polars"].Series(name, values)

    def from_arrow(self, table: pa.Table) -> Any:
        return sys.modules["polars"].from_arrow(table.rename_columns(unique(table.column_names)))


class NumPy(Arrow):
    """Rows by columns, or one axis of records."""

    def settled(self, frame: Any) -> Any:
        if frame.ndim != (1 if frame.dtype.names else 2):
            raise ValueError(f"expected an array of rows and columns, found shape {frame.shape}")
        return frame if frame.dtype.isnative else frame.astype(frame.dtype.newbyteorder("="))

    def labels(self, frame: Any) -> list[Hashable]:
        return list(frame.dtype.names or range(frame.shape[1]))

    def columns(self, frame: Any, labels: list[Any]) -> list[pa.ChunkedArray]:
        if frame.dtype.names:
            return [column_of(frame[label]) for label in labels]
        if np.ma.isMaskedArray(frame):
            return [column_of(frame[:, label]) for label in labels]
        if frame.flags.f_contiguous or 2 * len(labels) < frame.shape[1]:
            return [column_of(np.asarray(frame)[:, label]) for label in labels]
        columns = np.empty(frame.shape[::-1], frame.dtype)
        for start in range(0, len(frame), BLOCK_ROWS):
            columns[:, start : start + BLOCK_ROWS] = frame[start : start + BLOCK_ROWS].T
        return [column_of(columns[label]) for label in labels]

    def stream(self, frame: Any) -> object:
        frame = self.settled(frame)
        labels = self.labels(frame)
        names = frame.dtype.names or [f"d{label}" for label in labels]
        return pa.table(self.columns(frame, labels), names=list(names))

    def take(self, frame: Any, rows: NDArray[np.int64]) -> Any:
        return frame[rows]

    def series(self, frame: Any, name: str, values: NDArray[Any]) -> Any:
        return values


def column_of(values: Any) -> pa.ChunkedArray:
    """NaN means missing, as in pandas. A minimum finds out fastest whether there is one."""
    if np.ma.isMaskedArray(values):
        is_missing = np.ma.getmaskarray(values) | (values.data != values.data)
        return pa.chunked_array([pa.array(values.data, mask=is_missing)])
    is_whole = values.dtype.kind == "f" and not np.isnan(values.min(initial=0))
    return pa.table([pa.array(values, from_pandas=not is_whole)], names=["values"])[0]


def unique(names: list[str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        while not name or name in taken:
            name += "_"
        taken.append(name)
    return taken


def kind_of(frame: object) -> Arrow:
    for module, kind in (("pandas", Pandas), ("polars", Polars)):
        if isinstance(frame, getattr(sys.modules.get(module), "DataFrame", ())):
            return kind()
        if isinstance(frame, getattr(sys.modules.get(module), "Series", ())):
            raise TypeError("expected a table, found a Series; make one with .to_frame()")
    if isinstance(frame, np.ndarray):
        return NumPy()
    if hasattr(frame, "__arrow_c_stream__"):
        return Arrow()
    found = type(frame).__name__
    raise TypeError(f"expected a pandas, Polars or PyArrow table or a NumPy array, found {found}")
