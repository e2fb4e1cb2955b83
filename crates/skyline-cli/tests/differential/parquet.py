"""Parquet files as other programs write them."""

from pathlib import Path
from random import Random
from typing import Any

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
from tables import Row, Table, split
from values import TEXT

_KEY_TYPES = [pa.int8(), pa.int16(), pa.int32()]


class Writer:
    """One way to write a table, shared by all of its files."""

    def __init__(self, rng: Random, table: Table) -> None:
        self.rng, self.table = rng, table
        self.program = rng.choice(["pyarrow", "pyarrow", "pyarrow", "polars", "duckdb"])
        self.sort: tuple[str, str, str] | None = None
        self.key_type = rng.choice(_KEY_TYPES) if rng.random() < 0.35 else None
        self.mixes_key_types = self.key_type is not None and rng.random() < 0.2
        if self.key_type:
            table.focus = [c.name for c in table.columns if c.kind is TEXT][-1]
        if rng.random() < 0.5:
            table.focus = rng.choice(["x", "a", rng.choice(table.columns).name])
            direction = rng.choice(["ascending", "descending"])
            self.sort = (table.focus, direction, rng.choice(["at_start", "at_end"]))
        self.sorts_whole_file = rng.random() < 0.4
        self.has_struct = rng.random() < 0.25

    def __str__(self) -> str:
        return (
            f"{self.program}, sort {self.sort}, dictionary keys {self.key_type}"
            f"{' and others' * self.mixes_key_types}{', a struct first' * self.has_struct}"
        )

    def write(self, path: Path, rows: list[Row], without: str | None = None) -> None:
        rng = self.rng
        if self.sorts_whole_file:
            rows = self._sorted(rows)
        key_type = rng.choice(_KEY_TYPES) if self.mixes_key_types else self.key_type
        # No dictionary of a single group may outgrow an 8-bit key.
        runs = [run[at : at + 100] for run in split(rng, rows, 6) for at in range(0, len(run), 100)]
        groups = [self._group(self._sorted(run), key_type, without) for run in runs or [[]]]
        if self.program == "pyarrow":
            self._write_with_pyarrow(path, groups)
        elif self.program == "polars":
            self._write_with_polars(path, groups)
        else:
            with duckdb.connect(config={"threads": 1}) as connection:
                relation = connection.from_arrow(pa.concat_tables(groups))
                relation.write_parquet(str(path), row_group_size=rng.choice([3, 10, 1000]))

    def _sorted(self, rows: list[Row]) -> list[Row]:
        """As pyarrow sorts: NaN is next to NULL, whatever the direction."""
        if not self.sort:
            return rows
        name, direction, nulls = self.sort
        missing = [row for row in rows if row[name] is None]
        nans = [row for row in rows if row[name] != row[name]]
        rest = [row for row in rows if row[name] is not None and row[name] == row[name]]
        rest.sort(key=lambda row: row[name], reverse=direction == "descending")
        return missing + nans + rest if nulls == "at_start" else rest + nans + missing

    def _group(self, rows: list[Row], key_type: pa.DataType, without: str | None) -> pa.Table:
        group = self.table.arrow(rows)
        for index, column in enumerate(self.table.columns):
            if key_type and column.kind is TEXT:
                field = group.field(index).with_type(pa.dictionary(key_type, pa.string()))
                encoded = group[index].cast(pa.string()).dictionary_encode().cast(field.type)
                group = group.set_column(index, field, encoded)
        if self.has_struct:
            # It shifts the leaves' numbers, and one of its fields is named like a column.
            fields = [pa.array([100 + row["id"] for row in rows], pa.int64())] * 2
            names = [self.table.focus or "a", "other"]
            group = group.add_column(0, "nest", pa.StructArray.from_arrays(fields, names))
        return group.drop_columns([without] if without else [])

    def _write_with_polars(self, path: Path, groups: list[pa.Table]) -> None:
        frame = polars.concat([polars.DataFrame(group) for group in groups])
        if self.sort and self.sort[0] in frame.columns:
            name, direction, nulls = self.sort
            is_descending, are_last = direction == "descending", nulls == "at_end"
            frame = frame.sort(
                name, descending=is_descending, nulls_last=are_last, maintain_order=True
            )
        bounds_only = {"min": True, "max": True, "null_count": False, "distinct_count": False}
        choices: list[bool | dict[str, bool]] = [True, True, False, bounds_only]
        frame.write_parquet(
            path, row_group_size=self.rng.choice([3, 10, 1000]), statistics=self.rng.choice(choices)
        )

    def _write_with_pyarrow(self, path: Path, groups: list[pa.Table]) -> None:
        rng, schema = self.rng, groups[0].schema
        names = [name for name in schema.names if name != "nest"]
        options: dict[str, Any] = {
            "write_statistics": rng.choice([True, True, True, False, rng.sample(names, 3)]),
            "write_page_index": rng.random() < 0.5,
            "use_dictionary": rng.random() < 0.6,
            "data_page_version": rng.choice(["1.0", "2.0"]),
            "store_decimal_as_integer": rng.random() < 0.5,
        }
        if rng.random() < 0.5:
            options |= {"data_page_size": 1, "write_batch_size": rng.choice([2, 5])}
        if rng.random() < 0.3:
            filtered = [name for name in names if schema.field(name).type != pa.bool_()]
            options["bloom_filter_options"] = {name: {"ndv": 100} for name in filtered}
        if self.sort and self.sort[0] in names:
            name, direction, nulls = self.sort
            leaf = names.index(name) + 2 * self.has_struct
            order = pq.SortingColumn(leaf, direction == "descending", nulls == "at_start")
            options["sorting_columns"] = [order]
        with pq.ParquetWriter(path, schema, **options) as writer:
            for group in groups:
                writer.write_table(group)
