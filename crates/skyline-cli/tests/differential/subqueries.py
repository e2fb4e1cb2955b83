"""Subqueries within expressions."""

import queries
from context import Context, Expr, Scope
from expressions import COMPARISONS, comparison, condition, scalar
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


def single(cx: Context, kind: Kind, outer: Scope | None) -> Expr:
    return Expr(f"({queries.single_value(cx, kind, outer).sql})", kind)


def _test(cx: Context, scope: Scope, may_correlate: bool) -> str:
    form = cx.pick(["IN", "IN", "NOT IN", "EXISTS", "NOT EXISTS", "ANY", "ALL", "scalar", "scalar"])
    outer = scope if may_correlate and cx.chance(0.8 if "EXISTS" in form else 0.3) else None
    left = scalar(cx, scope)
    if form == "scalar":
        return f"({left.sql} {cx.pick(COMPARISONS)} {single(cx, left.kind, outer).sql})"
    inner = queries.query(cx, [left.kind], outer).sql
    if "EXISTS" in form:
        return f"({form} ({inner}))"
    operator = form if "IN" in form else f"{cx.pick(COMPARISONS)} {form}"
    return f"({left.sql} {operator} ({inner}))"
