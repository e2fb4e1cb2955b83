"""Puts a table where the shell can read it.

Each way gives the statements that the shell must run first. One that cannot hold every value
changes the table's rows, so DuckDB is loaded afterwards.
"""

from pathlib import Path
from random import Random
from typing import Any

import pyarrow as pa
import values
from dialect import either, ours
from parquet import Writer
from tables import Row, Table, split


def store(rng: Random, table: Table, folder: Path) -> list[str]:
    ways = [_memory, _memory, _memory, _csv, _parquet, _parquet, _parquet, _folder, _hive, _copied]
    return rng.choice(ways if table.rows else [_memory, _parquet])(rng, table, folder)


def _memory(rng: Random, table: Table, folder: Path) -> list[str]:
    if len(table.rows) > 12 or rng.random() < 0.3:
        return [f"CREATE TABLE {table.name} AS SELECT * FROM '{_arrow(rng, table, folder)}'"]
    return inline(table, split(rng, table.rows, 3))


def inline(table: Table, runs: list[list[Row]]) -> list[str]:
    """Needs no file. Each run becomes a batch."""
    statements = [f"CREATE TABLE {table.name} ({table.declaration()})"]
    for run in filter(None, runs):
        rows = (", ".join(c.kind.literal(row[c.name]) for c in table.columns) for row in run)
        statements.append(ours(f"INSERT INTO {table.name} VALUES ({'), ('.join(rows)})"))
    return statements


def _arrow(rng: Random, table: Table, folder: Path) -> str:
    name = f"{table.name}.arrow"
    with pa.ipc.new_file(folder / name, table.arrow().schema) as writer:
        for run in split(rng, table.rows, 4):
            writer.write_table(table.arrow(run))
    return name


def _copied(rng: Random, table: Table, folder: Path) -> list[str]:
    """Parquet from the shell's own writer."""
    path = f"{table.name}.parquet"
    table.focus = rng.choice(table.columns).name
    order = rng.choice(["", f" ORDER BY {table.focus}", f" ORDER BY {table.focus} DESC"])
    copy = (
        f"COPY (SELECT * FROM '{_arrow(rng, table, folder)}'{order}) TO '{path}' "
        f"OPTIONS ('format.max_row_group_size' {rng.choice([4, 16, 1000])})"
    )
    return [copy, *_expose(rng, table, path)]


def _csv(rng: Random, table: Table, folder: Path) -> list[str]:
    path = f"{table.name}.csv"
    _write_csv(folder / path, table, table.rows)
    if rng.random() < 0.3 or _has_decimals(table):
        return [
            f"CREATE EXTERNAL TABLE {table.name} ({table.declaration()}) STORED AS CSV LOCATION "
            f"'{path}' OPTIONS ('format.has_header' true, 'format.newlines_in_values' true)"
        ]
    # Types are given, as a column of nothing but NULL has none to guess.
    types = ", ".join(
        f"{c.name}: {'text' if c.kind is values.TEXT else c.kind.sql.lower()}"
        for c in table.columns
    )
    table.reference = either(f"read_csv('{path}', types => '{types}')", table.name)
    return []


def _has_decimals(table: Table) -> bool:
    return any(column.kind in (values.DECIMAL, values.HUGE) for column in table.columns)


def _write_csv(path: Path, table: Table, rows: list[Row]) -> None:
    def field(value: Any) -> str:
        if isinstance(value, str):
            return '"' + value.replace('"', '""') + '"'
        return "" if value is None else str(value).lower().replace("nan", "NaN")

    for row in rows:
        row |= {name: "a" for name, value in row.items() if value == ""}
    lines = [",".join(column.name for column in table.columns)]
    lines += [",".join(map(field, row.values())) for row in rows]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _parquet(rng: Random, table: Table, folder: Path) -> list[str]:
    path, writer = f"{table.name}.parquet", Writer(rng, table)
    writer.write(folder / path, table.rows)
    return [f"-- {path}: {writer}", *_expose(rng, table, path)]


def _folder(rng: Random, table: Table, folder: Path) -> list[str]:
    (folder / table.name).mkdir()
    writer, runs = Writer(rng, table), split(rng, table.rows, 4)
    lacking = rng.randrange(len(runs)) if len(runs) > 1 and rng.random() < 0.6 else None
    column = rng.choice(table.columns[1:])
    note = f"-- {table.name}/: {writer}"
    for index, run in enumerate(runs):
        without = column.name if index == lacking else None
        writer.write(folder / table.name / f"{index}.parquet", run, without)
    # Only now, so that the other files can declare the column required.
    if lacking is not None:
        column.nullable, table.focus = True, column.name
        for row in runs[lacking]:
            row[column.name] = None
        note += f", file {lacking} lacks {column.name}"
    return [note, *_expose(rng, table, f"{table.name}/")]


def _hive(rng: Random, table: Table, folder: Path) -> list[str]:
    writer = Writer(rng, table)
    for key in dict.fromkeys(row["g"] for row in table.rows):
        partition = folder / table.name / f"g={key or '__HIVE_DEFAULT_PARTITION__'}"
        partition.mkdir(parents=True)
        for index, run in enumerate(split(rng, [r for r in table.rows if r["g"] == key], 2)):
            writer.write(partition / f"{index}.parquet", run, without="g")
    table.focus = rng.choice([table.focus, "g"])
    table.reference = either(f"'{table.name}/'", table.name)
    return [f"-- {table.name}/g=*/: {writer}"]


def _expose(rng: Random, table: Table, path: str) -> list[str]:
    choice, table.parquet = rng.random(), path
    if choice < 0.25:
        return [f"CREATE EXTERNAL TABLE {table.name} STORED AS PARQUET LOCATION '{path}'"]
    if choice < 0.35:
        return [f"CREATE TABLE {table.name} AS SELECT * FROM '{path}'"]
    table.reference = either(f"'{path}'", table.name)
    return []
