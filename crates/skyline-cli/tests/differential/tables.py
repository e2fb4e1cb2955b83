"""Random tables, as Python values."""

from dataclasses import dataclass
from random import Random
from typing import Any

import pyarrow as pa
import values
from values import INTEGER, TEXT, Kind

Row = dict[str, Any]

_OPTIONAL = {
    "e": values.EXTREME,
    "r": values.REAL,
    "z": values.ZERO,
    "m": values.DECIMAL,
    "h": values.HUGE,
    "d": values.DATE,
    "ts": values.TIMESTAMP,
    "f": values.BOOLEAN,
    "s": TEXT,
    "c": TEXT,
}
_DOMAINS: dict[str, list[Any]] = {
    "k": [0, 1, 2, 3],
    # Fit to be the names of folders.
    "g": ["p", "q", "ab", "é"],
    # More categories than an 8-bit key can number.
    "c": [f"c{n}" for n in range(400)],
}


@dataclass
class Column:
    name: str
    kind: Kind
    type: pa.DataType
    nullable: bool


@dataclass
class Table:
    name: str
    columns: list[Column]
    rows: list[Row]
    # What follows FROM: the name, a path or a call.
    reference: str
    # The column that the storage makes special, which queries should favour.
    focus: str | None = None
    # The path of its Parquet file or folder.
    parquet: str | None = None
    has_unique_id: bool = True

    def arrow(self, rows: list[Row] | None = None) -> pa.Table:
        schema = pa.schema([pa.field(c.name, c.type, c.nullable) for c in self.columns])
        return pa.Table.from_pylist(self.rows if rows is None else rows, schema)

    def declaration(self) -> str:
        return ", ".join(f"{column.name} {column.kind.sql}" for column in self.columns)


def random_tables(rng: Random) -> list[Table]:
    # The tables share their columns' names, as DataFusion confuses those.
    kinds = {"id": INTEGER, "k": INTEGER, "a": INTEGER, "b": INTEGER, "x": values.FLOAT, "g": TEXT}
    kinds |= rng.sample(list(_OPTIONAL.items()), 3)
    sizes = [[12, 30, 60, 250], [5, 12, 30], [0, 1, 2, 4, 4, 8, 8, 8]]
    return [_table(rng, f"t{n}", kinds, rng.choice(size)) for n, size in enumerate(sizes)]


def _table(rng: Random, name: str, kinds: dict[str, Kind], size: int) -> Table:
    columns, cells = [], []
    for column, kind in kinds.items():
        if column == "id":
            data: list[Any] = rng.sample(range(size), size)
        else:
            domain = _DOMAINS.get(column, kind.domain)
            # With one or two values, statistics make a column look constant.
            if rng.random() < 0.2:
                domain = rng.sample(domain, rng.randint(1, 2))
            share = rng.choice([0, 0, 0, 0, 0.1, 0.1, 0.1, 0.3, 0.3, 0.9])
            data = [None if rng.random() < share else rng.choice(domain) for _ in range(size)]
        nullable = None in data or rng.random() < 0.5
        columns.append(Column(column, kind, rng.choice(kind.types), nullable))
        cells.append(data)
    rows = [dict(zip(kinds, row, strict=True)) for row in zip(*cells, strict=True)]
    return Table(name, columns, rows, reference=name)


def split(rng: Random, rows: list[Row], most: int) -> list[list[Row]]:
    """Between one and `most` runs, none of them empty unless `rows` is."""
    if not rows:
        return [[]]
    cuts = sorted(rng.sample(range(1, len(rows)), rng.randrange(min(most, len(rows)))))
    return [rows[start:end] for start, end in zip([0, *cuts], [*cuts, len(rows)], strict=True)]
