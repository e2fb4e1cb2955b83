"""Whole queries: SELECT, grouping and set operations."""

from collections.abc import Sequence

import sources
import stops
import subqueries
from context import Block, Context, Expr, Query, Scope
from expressions import (
    COMPARISONS,
    aggregate,
    comparison,
    constant,
    equality,
    scalar,
    sortable,
    window,
)
from naming import select_list
from relax import relax
from skylines import DEPTHS, Skyline
from values import INTEGER, Kind

# The kind of each column that is asked for. None leaves it open.
Kinds = Sequence[Kind | None]


def query(
    cx: Context, kinds: Kinds | None = None, outer: Scope | None = None, is_top: bool = False
) -> Query:
    """With `outer`, it is correlated with that scope."""
    kinds = kinds or [None] * cx.rng.randint(1, 4)
    form = stops.random_form(cx, is_top)
    if cx.spend(0.1 if outer else 0.15):
        block = _set_operation(cx, kinds, outer, form)
    else:
        block = _select(cx, kinds, outer, form)
    return stops.finish(cx, block, form, is_top)


def single_value(cx: Context, kind: Kind, outer: Scope | None) -> Query:
    """A query of one column and at most one row."""
    if cx.chance(0.4):
        form = "LIMIT" if cx.is_plain or cx.chance(0.1) else "STOP AFTER"
        return stops.sort(cx, _select(cx, [kind], outer, form), form, False, is_single=True)
    if cx.chance(0.3):
        source, where = sources.derived(cx, query(cx, [kind], outer)), ""
    else:
        source = sources.source(cx, outer)
        where = _where(_conjuncts(cx, source.scope, outer, is_below_ours=False))
    value = aggregate(cx, source.scope, kind)
    return Query(f"SELECT {value.sql} FROM {source.sql}{where}", [value], 1)


def _set_operation(cx: Context, kinds: Kinds, outer: Scope | None, form: str | None) -> Block:
    operator = cx.pick(
        ["UNION ALL"] * 8 + ["UNION", "UNION", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"]
    )
    branches: list[Query] = []
    for _ in range(cx.pick([2, 2, 3])):
        block = _select(cx, kinds, outer, form, constants=0.3)
        if cx.chance(0.15):
            branch = stops.sort(cx, block, "LIMIT" if cx.is_plain else "STOP AFTER", False)
            branch.sql = f"({branch.sql})"
        else:
            branch = stops.unsorted(block)
        branches.append(branch)
        kinds = [column.kind for column in block.columns]
    sql = f" {operator} ".join(branch.sql for branch in branches)
    columns = [column.nullable_copy() for column in branches[0].columns]
    return Block(sql, sql, columns, [], sum(branch.size for branch in branches))


def _conjuncts(cx: Context, scope: Scope, outer: Scope | None, is_below_ours: bool) -> list[str]:
    conjuncts = []
    if outer:
        for _ in range(cx.pick([1, 1, 1, 1, 2])):
            conjuncts.append(_correlation(cx, scope, outer, is_below_ours))
        conjuncts += [comparison(cx, outer)] * cx.chance(0.1)
        if not is_below_ours and cx.chance(0.4):
            # A further subquery can then reach two levels out.
            scope = scope + outer
    if cx.chance(0.6 if cx.budget else 0.3):
        conjuncts.append(subqueries.predicate(cx, scope))
    return conjuncts


def _correlation(cx: Context, scope: Scope, outer: Scope, is_below_ours: bool) -> str:
    if cx.chance(0.15):
        scope, outer = [scalar(cx, scope) for _ in range(4)], [scalar(cx, outer) for _ in range(4)]
    # Below our clauses, the language allows only an equality.
    if is_below_ours or cx.chance(0.55):
        return equality(cx, scope, outer) or "true"
    link = equality(cx, scope, outer, cx.pick([*COMPARISONS, "IS NOT DISTINCT FROM"])) or "true"
    return f"({link} OR {comparison(cx, scope + outer)})" if cx.chance(0.3) else link


def _where(conjuncts: list[str]) -> str:
    return f" WHERE {' AND '.join(conjuncts)}" if conjuncts else ""


def _group(cx: Context, scope: Scope) -> tuple[str, Scope]:
    """GROUP BY and HAVING, and what can be selected after them."""
    keys = list({key.sql: key for key in cx.some(scope, 2)}.values())
    results = [aggregate(cx, scope) for _ in range(cx.rng.randint(1, 3))]
    listed = ", ".join(key.sql for key in keys)
    if cx.chance(0.35):
        sets = f"GROUPING SETS (({listed}), ({keys[-1].sql}){cx.pick(['', ', ()'])})"
        listed = cx.pick([f"ROLLUP ({listed})", f"CUBE ({listed})", sets])
        keys = [key.nullable_copy() for key in keys]
        results.append(Expr(f"grouping({cx.pick(keys).sql})", INTEGER, False))
    scope = keys + results
    having = f" HAVING {subqueries.predicate(cx, scope, False)}" if cx.chance(0.35) else ""
    return f" GROUP BY {listed}{having}", scope


def _select(
    cx: Context, kinds: Kinds, outer: Scope | None, form: str | None, constants: float = 0.03
) -> Block:
    skyline = Skyline(cx) if not cx.is_plain and cx.chance(0.45) else None
    source = sources.source(cx, outer)
    scope, unique = source.scope, source.unique
    conjuncts = _conjuncts(cx, scope, outer, is_below_ours=not cx.is_plain)
    if not cx.is_plain and cx.chance(0.06):
        relaxed, calls = relax(cx, source.sql, scope, conjuncts)
        conjuncts, scope = conjuncts + relaxed, scope + calls
    rest = f"FROM {source.sql}{_where(conjuncts)}"
    has_rows = True
    if cx.chance(0.12 if outer else 0.2):
        clauses, scope = _group(cx, scope)
        rest, unique, has_rows = rest + clauses, None, False
    columns_only = scope
    if cx.chance(0.07 if outer else 0.12):
        windowed = window(cx, scope, unique)
        rest += f" QUALIFY {comparison(cx, [windowed])}" if cx.chance(0.3) else ""
        scope = scope + [windowed] * (1 + len(scope) // 2)

    def value(kind: Kind | None) -> Expr:
        if outer and cx.is_plain and has_rows and cx.chance(0.15):
            return scalar(cx, scope + outer, kind)
        if cx.chance(0.5):
            return scalar(cx, scope, kind)
        # A subquery can be correlated with columns, but not with aggregates or windows.
        return subqueries.value(cx, columns_only, kind, may_correlate=has_rows)

    outputs = [
        constant(cx, kind or cx.pick(scope).kind) if cx.chance(constants) else value(kind)
        for kind in kinds
    ]
    is_distinct = cx.chance(0.08)
    hidden = []
    if form is not None:
        outputs = [sortable(expr) for expr in outputs]
        if not is_distinct and not (skyline and skyline.is_distinct) and cx.chance(0.4):
            hidden = [sortable(scalar(cx, scope))]
    items, columns = select_list(cx, outputs)
    extras = [f"{expr.sql} AS hidden{n}" for n, expr in enumerate(hidden)]
    select = "SELECT DISTINCT" if is_distinct else "SELECT"
    if not skyline:
        ours, theirs = (f"{select} {', '.join(i)} {rest}" for i in (items, items + extras))
        return Block(ours, theirs, columns, hidden, source.size)

    # Under DISTINCT, every output is a dimension. Then it does not matter which row stays.
    for expr, column in zip(outputs, columns, strict=True):
        if skyline.is_distinct or cx.chance(0.3):
            skyline.add(expr, column.sql, is_selected=True)
    for _ in range(cx.pick([1, 1, 2, 2, 3])):
        skyline.add(value(None))
    kept = skyline.rewrite(items + extras, rest)
    names = [column.sql for column in columns]
    if skyline.depth and kinds[-1] is None and cx.chance(0.6):
        name = cx.fresh("c")
        items.append(f"CAST({DEPTHS[skyline.depth]} AS BIGINT) AS {name}")
        names.append(f"depth AS {name}")
        columns.append(Expr(name, INTEGER, False, name))
    names += [f"hidden{n}" for n in range(len(hidden))]
    ours = f"{select} {', '.join(items)} {rest} {skyline.clause()}"
    return Block(ours, f"{select} {', '.join(names)} FROM ({kept})", columns, hidden, source.size)
