"""What follows FROM."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import queries
from context import Context, Expr, Query, Scope
from dialect import either
from expressions import COMPARISONS, comparison, constant, equality
from tables import Table

_MOST_PAIRS = 2000


@dataclass
class Source:
    sql: str
    scope: Scope
    size: int
    unique: Expr | None = None


def source(cx: Context, outer: Scope | None = None) -> Source:
    """Its first table may hide one of the same name in an outer query, unless `outer` reads it."""
    seen = " ".join(expr.sql for expr in outer or [])
    left = _item(cx, [table.name for table in cx.tables if f"{table.name}." not in seen])
    while left.size < _MOST_PAIRS // 4 and cx.spend(0.3):
        left = _lateral(cx, left) if cx.chance(0.2) else _join(cx, left, outer)
    return left


def scan(table: Table, alias: str) -> Source:
    scope = [Expr(f"{alias}.{c.name}", c.kind, c.nullable, c.name) for c in table.columns]
    unique = scope[0] if table.has_unique_id else None
    scope += [expr for expr in scope if expr.name == table.focus] * 4
    sql = alias if alias == table.reference else f"{table.reference} AS {alias}"
    return Source(sql, scope, len(table.rows), unique)


def derived(cx: Context, query: Query, reference: str | None = None) -> Source:
    alias = cx.fresh("q")
    scope = [replace(column, sql=f"{alias}.{column.name}") for column in query.columns]
    return Source(f"{reference or f'({query.sql})'} AS {alias}", scope, query.size)


def _item(cx: Context, free_names: Sequence[str] = (), most_rows: int = _MOST_PAIRS) -> Source:
    if cx.ctes and cx.chance(0.4):
        name = cx.pick(list(cx.ctes))
        item = derived(cx, cx.ctes[name], name)
    else:
        item = _subquery(cx) if cx.spend(0.3) else _table(cx, cx.tables, free_names)
    if item.size <= most_rows:
        return item
    smallest = min(cx.tables, key=lambda table: len(table.rows))
    return _table(cx, [t for t in cx.tables if len(t.rows) <= most_rows] or [smallest], ())


def _table(cx: Context, tables: list[Table], free_names: Sequence[str]) -> Source:
    table = cx.pick(tables + tables[:-1])
    is_bare = table.name in free_names and cx.chance(0.6)
    return scan(table, table.name if is_bare else cx.fresh("r"))


def _subquery(cx: Context) -> Source:
    if cx.chance(0.15):
        ctes, cx.ctes = cx.ctes, None
        query, name = queries.query(cx), cx.fresh("view")
        cx.ctes, cx.views[name] = ctes, query
        return derived(cx, query, name)
    query = queries.query(cx)
    if cx.ctes is not None and cx.chance(0.25):
        name = cx.fresh("cte")
        cx.ctes[name] = query
        return derived(cx, query, name)
    return derived(cx, query)


def _with_constant(cx: Context, item: Source) -> Source:
    """A constant, which an outer join turns into NULL for some rows."""
    kept = list({expr.name: expr for expr in item.scope}.values())
    value, name = constant(cx, cx.pick(kept).kind), cx.fresh("c")
    sql = f"SELECT {', '.join(expr.sql for expr in kept)}, {value.sql} AS {name} FROM {item.sql}"
    return derived(cx, Query(sql, kept + [replace(value, name=name)] * 4, item.size))


def _nullable(scope: Scope) -> Scope:
    return [expr.nullable_copy() for expr in scope]


def _join(cx: Context, left: Source, outer: Scope | None) -> Source:
    right = _item(cx, most_rows=_MOST_PAIRS // max(left.size, 1))
    if cx.chance(0.2):
        right = _with_constant(cx, right)
    size = max(left.size, 1) * max(right.size, 1)
    how = cx.pick(["INNER"] * 4 + ["LEFT"] * 4 + ["RIGHT", "FULL", "FULL", "SEMI", "ANTI", "CROSS"])
    if how == "CROSS":
        return Source(f"{left.sql} CROSS JOIN {right.sql}", left.scope + right.scope, size)

    operator = cx.pick(["="] * 30 + ["IS NOT DISTINCT FROM"] * 2 + COMPARISONS)
    on = [equality(cx, left.scope, right.scope, operator) or "true"]
    favoured = []
    if cx.chance(0.35):
        pinned = cx.pick(cx.pick([right.scope, right.scope, left.scope]))
        on.append(f"{pinned.sql} = {constant(cx, pinned.kind).sql}")
        favoured = [pinned.nullable_copy()] * 6
    if cx.chance(0.15):
        on.append(comparison(cx, left.scope + right.scope))
    if outer and cx.is_plain and cx.chance(0.3):
        on.append(equality(cx, right.scope, outer) or "true")
    rest = f"JOIN {right.sql} ON {' AND '.join(on)}"
    if how in ("SEMI", "ANTI"):
        return replace(left, sql=f"{left.sql} {either(f'LEFT {how}', how)} {rest}")
    scope = _nullable(left.scope) if how in ("RIGHT", "FULL") else left.scope
    scope = scope + (_nullable(right.scope) if how in ("LEFT", "FULL") else right.scope)
    return Source(f"{left.sql} {how} {rest}", scope + favoured, size)


def _lateral(cx: Context, left: Source) -> Source:
    with cx.subquery():
        right = derived(cx, queries.query(cx, outer=left.scope))
    size = left.size * right.size
    if size > 2 * _MOST_PAIRS:
        return left
    form = cx.pick(["{} CROSS JOIN LATERAL {}", "{} LEFT JOIN LATERAL {} ON true"])
    return Source(form.format(left.sql, right.sql), left.scope + _nullable(right.scope), size)
