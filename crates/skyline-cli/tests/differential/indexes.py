"""Indexes, which may never change an answer, and queries that they can serve."""

from random import Random

import stops
from context import Block, Context, Expr, Query
from dialect import either
from expressions import condition
from skylines import Skyline
from sources import scan
from tables import Table
from values import INTEGER


def random_indexes(rng: Random, table: Table) -> list[str]:
    if table.parquet is None or rng.random() < 0.5:
        return []
    goals = (f"{name} {rng.choice(['MIN', 'MAX'])}" for name in "abx")
    methods = [
        f"skyline ({', '.join(goals)})",
        f"rank (2 * a + b DESC){rng.choice(['', ' WITH (depth = 5)'])}",
        "rank (sum(id) DESC) GROUP BY a PARTITION BY k",
    ]
    return [
        f"CREATE INDEX {table.name}_{n} ON '{table.parquet}' USING {method}"
        for n, method in enumerate(methods)
        if rng.random() < 0.7
    ]


def indexable(cx: Context) -> Query:
    """Directly on a table, where scans skip row groups even without an index."""
    source = scan(cx.pick([t for t in cx.tables if t.parquet] or cx.tables), "r")
    rest = f"FROM {source.sql}" + (f" WHERE {condition(cx, source.scope)}" * cx.chance(0.3))
    columns = [Expr(name, INTEGER, name=name) for name in ("id", "a", "b")]
    select = "SELECT id, a, b"
    if cx.chance(0.4):
        skyline = Skyline(cx, may_be_distinct=False)
        for expr in cx.some([expr for expr in source.scope if expr.name in ("a", "b", "x")], 4):
            skyline.add(expr)
        theirs = f"{select} FROM ({skyline.rewrite(['id', 'a', 'b'], rest)})"
        return Query(either(f"{select} {rest} {skyline.clause()}", theirs), columns, source.size)
    if cx.chance(0.6):
        sql = f"{select}, {cx.pick([1, 2, 3])} * a + {cx.pick([1, 2])} * b AS score {rest}"
    else:
        sql, columns = f"SELECT a, sum(id) AS score {rest} GROUP BY a", columns[1:2]
    score = Expr("score", INTEGER, name="score")
    return stops.best(cx, Block(sql, sql, [*columns, score], [], source.size))
