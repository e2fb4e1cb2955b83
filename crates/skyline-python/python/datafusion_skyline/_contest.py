"""The SQL that stands for a call, over the columns that compete and each row's position."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, cast

import numpy as np
import pyarrow as pa

from ._frames import kind_of, unique

Columns = str | int | Iterable[Hashable] | None
Nulls = Literal["first", "last"] | None


class Contest:
    def __init__(
        self, frame: object, lower: Columns, higher: Columns, by: Columns, nulls: Nulls
    ) -> None:
        if nulls not in ("first", "last", None):
            raise ValueError(f"nulls is 'first', 'last' or None, not {nulls!r}")
        self.kind = kind_of(frame)
        frame = self.kind.settled(frame)
        known = self.kind.labels(frame)
        lower, higher, by = listed(lower), listed(higher), listed(by)
        if not lower and not higher:
            lower = [label for label in known if label not in by]
        if not lower and not higher:
            raise ValueError("there is no column to minimise or maximise")
        labels = list(dict.fromkeys([*lower, *higher, *by]))
        for label in labels:
            if label not in known:
                raise KeyError(f"no column named {label!r}; there are {known}")
            if known.count(label) > 1:
                raise ValueError(f"several columns are named {label!r}")

        columns = [by_rank(column) for column in self.kind.columns(frame, labels)]
        names = unique([*map(str, labels), "position"])
        self._table = pa.table([*columns, np.arange(len(columns[0]))], names=names)
        self.tables: dict[str, object] = {"frame": self._table}
        *self._columns, self._position = map(quoted, names)
        column = dict(zip(labels, self._columns, strict=True))
        rule = f" NULLS {nulls}" if nulls else ""
        roles = [(lower, f"MIN{rule}"), (higher, f"MAX{rule}"), (by, "DIFF")]
        dimensions = (f"{column[label]} {role}" for own, role in roles for label in own)
        self._source = f"FROM frame SKYLINE OF {', '.join(dimensions)}"

    def __len__(self) -> int:
        return len(self._table)

    def winners(self, distinct: bool) -> str:
        # SKYLINE OF DISTINCT would keep any one of the equal rows, not the first.
        first = f"ORDER BY {self._position} STOP AFTER 1 PER {', '.join(self._columns)}"
        return f"SELECT {self._position} {self._source} {first if distinct else ''}"

    def levels(self) -> str:
        return f"SELECT {self._position}, skyline_level() {self._source} LEVELS ALL"


def listed(columns: Columns) -> list[Hashable]:
    if columns is None:
        return []
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
    labels: list[Any] = list(cast(Iterable[Hashable], columns)) if is_several else [columns]
    # True would pass for the column 1, and a dict for its keys.
    if isinstance(columns, Mapping) or any(isinstance(one, bool | np.bool_) for one in labels):
        raise TypeError(f"expected a column's name or a list of them, found {columns!r}")
    return labels


def by_rank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Ordered categories compare by their order, where SQL would compare their names."""
    if not (pa.types.is_dictionary(column.type) and column.type.ordered):
        return column
    chunks = column.chunks
    if any(chunk.dictionary != chunks[0].dictionary for chunk in chunks):
        raise ValueError("the chunks of an ordered dictionary column have different categories")
    return pa.chunked_array([chunk.indices for chunk in chunks], column.type.index_type)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
