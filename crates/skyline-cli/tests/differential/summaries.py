"""Aggregates that a file's statistics or an order can answer."""

import stops
from context import Block, Context, Expr, Query
from expressions import comparison, sortable
from naming import select_list
from sources import scan
from values import INTEGER


def summary(cx: Context) -> Query:
    source = scan(cx.pick(cx.tables), "r")
    calls = [Expr("count(*)", INTEGER)]
    for column in cx.some(source.scope, 2):
        calls += [Expr(f"{function}({column.sql})", column.kind) for function in ("min", "max")]
        calls.append(Expr(f"count({column.sql})", INTEGER))
    keys = [cx.pick(source.scope)] if cx.chance(0.5) else []
    form = stops.random_form(cx, is_top=True) if keys else None
    outputs = keys + cx.some(calls, 3)
    items, columns = select_list(cx, outputs if form is None else list(map(sortable, outputs)))
    sql = f"SELECT {', '.join(items)} FROM {source.sql}"
    sql += f" WHERE {comparison(cx, source.scope)}" * cx.chance(0.3)
    sql += f" GROUP BY {keys[0].sql}" if keys else ""
    return stops.finish(cx, Block(sql, sql, columns, [], source.size), form, is_top=True)
