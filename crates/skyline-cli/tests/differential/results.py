"""Reads a result back from what the shell printed or wrote."""

import csv
import io
import json
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import values
from context import Expr

Rows = list[tuple[Any, ...]]


def from_text(printed: str, channel: str, columns: list[Expr]) -> Rows:
    fields: list[list[Any]]
    if channel == "csv":
        records = list(csv.reader(io.StringIO(printed, newline="")))[1:]
        fields = [[field or None for field in record] for record in records]
    else:
        objects = [json.loads(line, parse_float=str) for line in printed.split("\n")[:-1]]
        fields = [[row[column.name] for column in columns] for row in objects]
    kinds = [column.kind for column in columns]
    return [tuple(_parse(*pair) for pair in zip(row, kinds, strict=True)) for row in fields]


def from_file(path: Path) -> Rows:
    if path.suffix == ".arrow":
        with pa.ipc.open_file(path) as reader:
            table = reader.read_all()
    else:
        with pq.ParquetFile(path) as file:
            table = file.read(use_threads=False)
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def _parse(field: Any, kind: values.Kind) -> Any:
    if field is None or kind is values.TEXT:
        return field
    if kind is values.BOOLEAN:
        return {"true": True, "false": False}[str(field).lower()]
    if kind is values.DATE:
        return date.fromisoformat(field)
    if kind is values.TIMESTAMP:
        return datetime.fromisoformat(field)
    return float(field) if kind.is_float else Decimal(field)
