"""Subqueries within expressions."""

import queries
import sources
from context import Context, Expr, Query, Scope
from dialect import ours
from expressions import COMPARISONS, comparison, condition, scalar
from naming import select_list
from values import BOOLEAN, Kind

# Most of these can tell a subquery's NULL from its false.
_SURROUNDINGS = [
    *["{0}"] * 10,
    *["({0} OR {1})", "(NOT {0})"] * 2,
    "({0} AND {1})",
    "(NOT ({0} AND {1}))",
    "({0} IS NULL)",
    "({0} IS NOT TRUE)",
    "(CASE WHEN {0} THEN {1} ELSE true END)",
]


def predicate(cx: Context, scope: Scope, may_correlate: bool = True) -> str:
    """A condition, which may hold a subquery."""
    if not cx.spend(0.55):
        return condition(cx, scope)
    test = _test(cx, scope, may_correlate)
    return cx.pick(_SURROUNDINGS).format(test, comparison(cx, scope))


def value(cx: Context, scope: Scope, kind: Kind | None, may_correlate: bool = True) -> Expr:
    """An expression, which may be a subquery."""
    if not cx.spend(0.1):
        return scalar(cx, scope, kind)
    if kind in (None, BOOLEAN) and cx.chance(0.3):
        return Expr(_test(cx, scope, may_correlate), BOOLEAN)
    if cx.chance(0.2):
        first = scalar(cx, scope, kind)
        return Expr(f"CASE WHEN {_test(cx, scope, may_correlate)} THEN {first.sql} END", first.kind)
    outer = scope if may_correlate and cx.chance(0.5) else None
    return single(cx, kind or cx.pick(scope).kind, outer)


def exposed(cx: Context) -> Query:
    """A subquery's value for each row, which a filter would mostly hide."""
    source = sources.source(cx)
    if cx.chance(0.6):
        result = Expr(_test(cx, source.scope, may_correlate=True), BOOLEAN)
    else:
        result = single(cx, cx.pick(source.scope).kind, source.scope)
    items, columns = select_list(cx, [source.unique or cx.pick(source.scope), result])
    return Query(f"SELECT {', '.join(items)} FROM {source.sql}", columns, source.size)


def filtered(cx: Context) -> Query:
    """A subquery as the only condition, so that it decides which rows stay."""
    source = sources.source(cx)
    test = _test(cx, source.scope, may_correlate=True)
    where = cx.pick(_SURROUNDINGS).format(test, comparison(cx, source.scope))
    items, columns = select_list(cx, cx.some(source.scope, 3))
    return Query(f"SELECT {', '.join(items)} FROM {source.sql} WHERE {where}", columns, source.size)


def single(cx: Context, kind: Kind, outer: Scope | None) -> Expr:
    with cx.subquery():
        return Expr(f"({queries.single_value(cx, kind, outer).sql})", kind)


def _test(cx: Context, scope: Scope, may_correlate: bool) -> str:
    form = cx.pick(["IN", "IN", "NOT IN", "EXISTS", "NOT EXISTS", "ANY", "ALL", "scalar", "scalar"])
    outer = scope if may_correlate and cx.chance(0.8 if "EXISTS" in form else 0.5) else None
    left = scalar(cx, scope)
    if form == "scalar":
        return f"({left.sql} {cx.pick(COMPARISONS)} {single(cx, left.kind, outer).sql})"
    with cx.subquery():
        inner = queries.query(cx, [left.kind], outer).sql
    if "EXISTS" in form:
        return f"({form} ({inner}))"
    if form in ("ANY", "ALL") and ours(inner).startswith("("):
        inner = f"SELECT * FROM ({inner})"
    operator = form if "IN" in form else f"{cx.pick(COMPARISONS)} {form}"
    return f"({left.sql} {operator} ({inner}))"
