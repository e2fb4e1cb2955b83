"""INSERT, DELETE and UPDATE."""

from dataclasses import replace

import queries
import subqueries
from context import Context, Expr, Query, Scope
from dialect import either
from expressions import constant
from sources import scan
from tables import Table
from values import INTEGER


def modification(cx: Context) -> tuple[list[str], list[Query]]:
    """Copies a table and changes the copy. The checks are the count, and the rows afterwards."""
    original = cx.pick(cx.tables)
    columns = [replace(column, nullable=True) for column in original.columns]
    table = Table("copied", columns, original.rows, reference="copied")
    names = ", ".join(column.name for column in columns)
    nullable = "CASE WHEN random() < 2 THEN CAST({0} AS {1}) END AS {0}"
    casts = ", ".join(nullable.format(column.name, column.kind.sql) for column in columns)
    create = f"CREATE OR REPLACE TABLE copied ({table.declaration()}) AS"
    setup = [either(create, "CREATE OR REPLACE TABLE copied AS")]
    setup[0] += f" SELECT {casts} FROM {original.reference}"
    cx.tables, cx.ctes = [table, table, *cx.tables], None

    verb = cx.pick(["INSERT", "DELETE", "DELETE", "UPDATE", "UPDATE"])
    target = scan(table, cx.fresh("r") if verb == "UPDATE" and cx.chance(0.3) else table.name)
    changed = [columns[n] for n in cx.some(range(len(columns)), 3)]
    if verb == "DELETE":
        sql = f"DELETE FROM {target.sql}{_where(cx, target.scope)}"
    elif verb == "UPDATE":
        values = [f"{c.name} = {subqueries.value(cx, target.scope, c.kind).sql}" for c in changed]
        sql = f"UPDATE {target.sql} SET {', '.join(values)}{_where(cx, target.scope)}"
    else:
        rows = f"VALUES ({', '.join(constant(cx, column.kind).sql for column in changed)})"
        if cx.chance(0.8):
            rows = queries.query(cx, [column.kind for column in changed]).sql
        insert = f"INSERT INTO copied ({', '.join(column.name for column in changed)})"
        staged = f"CREATE OR REPLACE TABLE added AS {rows}; {insert} FROM added"
        sql = either(f"{insert} {rows}", staged)
    count = Query(sql, [Expr("count", INTEGER, name="count")], 1)
    after = [Expr(column.name, column.kind, name=column.name) for column in columns]
    return setup, [count, Query(f"SELECT {names} FROM copied", after, len(table.rows))]


def _where(cx: Context, scope: Scope) -> str:
    if cx.chance(0.8):
        return f" WHERE {subqueries.predicate(cx, scope)}"
    folded = ["false", "true", "NULL", "1 = 0", "k = NULL", "k = 1 AND k = 2", "k = 1 OR true"]
    return cx.pick(["", *(f" WHERE {condition}" for condition in folded)])
