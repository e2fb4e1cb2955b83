"""The kinds of value: their types, their domains and their literals."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pyarrow as pa
from dialect import either


@dataclass(frozen=True, eq=False)
class Kind:
    """Expressions of one kind can be compared, united and assigned to each other."""

    sql: str
    types: list[pa.DataType]
    # Small, so that ties and matches are common.
    domain: list[Any]

    @property
    def is_float(self) -> bool:
        return self.sql == "DOUBLE"

    def literal(self, value: Any) -> str:
        if value is None:
            return f"CAST(NULL AS {self.sql})"
        if self is TEXT:
            return "'" + value.replace("'", "''") + "'"
        if self is BOOLEAN:
            return str(value).lower()
        if self is INTEGER:
            return f"({value})" if value < 0 else str(value)
        cast = f"CAST('{value}' AS {self.sql})"
        is_plain = self.is_float and 0 < value < math.inf
        return either(str(value), cast) if is_plain else cast


_INTEGERS = [pa.int64(), pa.int32()]
_FLOATS = [pa.float64(), pa.float64(), pa.float32()]
_WIDE = "a prefix that is longer than any statistic keeps, " * 3

INTEGER = Kind("BIGINT", _INTEGERS, list(range(-2, 10)))
EXTREME = Kind(
    "BIGINT", [pa.int64()], [-(2**63), 1 - 2**63, -1, 0, 2**53, 2**53 + 1, 2**63 - 2, 2**63 - 1]
)
# Quarters add up exactly, in any order.
REAL = Kind("DOUBLE", [pa.float64()], [n / 4 for n in range(-3, 12)])
FLOAT = Kind("DOUBLE", _FLOATS, [math.nan, math.nan, math.inf, -math.inf, -1.5, 0.0, 1.0, 2.5, 7.0])
ZERO = Kind("DOUBLE", _FLOATS, [-0.0, 0.0, -0.0, 0.0, -1.0, 1.0])
# What `avg` gives: no column has this kind, and nothing is computed from it.
MEAN = Kind("DOUBLE", [pa.float64()], [0.5, 2.0, 3.5, 5.0])
DECIMAL = Kind(
    "DECIMAL(12, 2)",
    [pa.decimal128(12, 2)],
    [Decimal(text) for text in ["-99999.99", "-0.01", "0.00", "0.10", "0.30", "1.00", "99999.99"]],
)
HUGE = Kind(
    "DECIMAL(38, 0)",
    [pa.decimal128(38, 0)],
    [Decimal(n) for n in [1 - 10**38, -1, 0, 2**64, 2**64 + 1, 10**38 - 2, 10**38 - 1]],
)
DATE = Kind(
    "DATE",
    [pa.date32()],
    [date(1900, 1, 1), date(1969, 12, 31), date(1970, 1, 1), date(2024, 2, 29), date(2200, 3, 1)],
)
TIMESTAMP = Kind(
    "TIMESTAMP",
    [pa.timestamp("us"), pa.timestamp("ms"), pa.timestamp("ns")],
    [
        datetime(1969, 12, 31, 23, 59, 59, 999000),
        datetime(1970, 1, 1),
        datetime(2024, 2, 29, 12),
        datetime(2024, 2, 29, 12, 0, 0, 1000),
        datetime(2200, 1, 1),
    ],
)
BOOLEAN = Kind("BOOLEAN", [pa.bool_()], [False, True])
TEXT = Kind(
    "VARCHAR",
    [pa.string(), pa.string(), pa.large_string(), pa.string_view()],
    ["", "a", "B", "ab", "é", "語", "😀", "it's", 'x,"y"\nz', _WIDE + "é", _WIDE + "z", "p", "c7"],
)

# Those whose differences are exact in both engines.
MEASURABLE = (INTEGER, REAL, DECIMAL, DATE)
