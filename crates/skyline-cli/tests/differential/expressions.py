"""Scalar expressions, conditions, aggregates and windows that mean the same in both dialects."""

from context import Context, Expr, Scope
from values import BOOLEAN, DECIMAL, FLOAT, INTEGER, MEAN, REAL, TEXT, ZERO, Kind

COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]

_FUNCTIONS = {
    INTEGER: ["({0} + {1})", "({0} - {1})", "({0} * 2)", "({0} % 3)", "({0} / 2)", "abs({0})"],
    REAL: ["({0} + {1})", "({0} * 2)", "abs({0})"],
    FLOAT: ["({0} + 1)", "({0} * 2)", "abs({0})"],
    ZERO: ["(- {0})"],
    DECIMAL: ["({0} + {1})", "(- {0})"],
    TEXT: ["({0} || {1})", "substr({0}, 1, 1)"],
}


def constant(cx: Context, kind: Kind, nulls: float = 0.05) -> Expr:
    value = None if cx.chance(nulls) else cx.pick(kind.domain)
    return Expr(kind.literal(value), kind, nullable=value is None)


def atom(cx: Context, scope: Scope, kind: Kind) -> Expr:
    matching = [expr for expr in scope if expr.kind is kind]
    return cx.pick(matching) if matching else constant(cx, kind)


def scalar(cx: Context, scope: Scope, kind: Kind | None = None) -> Expr:
    first = atom(cx, scope, kind) if kind else cx.pick(scope)
    if cx.chance(0.78):
        return first
    kind = first.kind
    second = atom(cx, scope, kind) if cx.chance(0.6) else constant(cx, kind)
    if kind in _FUNCTIONS and cx.chance(0.7):
        sql = cx.pick(_FUNCTIONS[kind]).format(first.sql, second.sql)
        return Expr(sql, kind, first.nullable or second.nullable)
    case = f"CASE WHEN {comparison(cx, scope)} THEN {{0}} ELSE {{1}} END"
    form = cx.pick([case, "coalesce({0}, {1})", "nullif({0}, {1})"])
    return Expr(form.format(first.sql, second.sql), kind)


def not_null(cx: Context, expr: Expr) -> Expr:
    if not expr.nullable:
        return expr
    return Expr(f"coalesce({expr.sql}, {constant(cx, expr.kind, 0).sql})", expr.kind, False)


def sortable(expr: Expr) -> Expr:
    """Without -0.0, which only DataFusion sorts apart from 0.0."""
    return Expr(f"({expr.sql} + 0.0)", ZERO, expr.nullable) if expr.kind is ZERO else expr


def direction(cx: Context) -> str:
    return cx.pick(["", " DESC"]) + cx.pick(["", "", " NULLS FIRST", " NULLS LAST"])


def comparison(cx: Context, scope: Scope) -> str:
    left = cx.pick(scope)
    # Mostly another column, as comparing one with itself tells little.
    right = atom(cx, scope if cx.chance(0.1) else [e for e in scope if e != left], left.kind)
    value, other, third = (constant(cx, left.kind, 0.03).sql for _ in range(3))
    forms = [
        *[f"{cx.pick(COMPARISONS)} {value}"] * 4,
        f"{cx.pick(COMPARISONS)} {right.sql}",
        cx.pick(["IS NULL", "IS NOT NULL", "IS NOT NULL"]),
        f"{cx.pick(['IN', 'NOT IN'])} ({value}, {other}, {third})",
        f"{cx.pick(['BETWEEN', 'NOT BETWEEN'])} {value} AND {other}",
        f"IS {cx.pick(['', 'NOT '])}DISTINCT FROM {value}",
    ]
    if left.kind is TEXT:
        forms.append(f"{cx.pick(['LIKE', 'NOT LIKE'])} '{cx.pick(['a%', '%é', '_', 'c1%'])}'")
    if left.kind is BOOLEAN:
        forms.append(cx.pick(["IS TRUE", "IS NOT FALSE"]))
    return f"({left.sql} {cx.pick(forms)})"


def condition(cx: Context, scope: Scope) -> str:
    first = comparison(cx, [scalar(cx, scope)] if cx.chance(0.15) else scope)
    if cx.chance(0.75):
        return first
    return cx.pick(["({} AND {})", "({} OR {})", "({} OR {})", "(NOT {})"]).format(
        first, comparison(cx, scope)
    )


def equality(cx: Context, left: Scope, right: Scope, operator: str = "=") -> str | None:
    pairs = [(one, other) for one in left for other in right if one.kind is other.kind]
    alike = [(one, other) for one, other in pairs if one.name == other.name]
    if not pairs:
        return None
    one, other = cx.pick(alike if alike and cx.chance(0.7) else pairs)
    return f"({one.sql} {operator} {other.sql})"


def aggregate(cx: Context, scope: Scope, kind: Kind | None = None, over: str = "") -> Expr:
    argument = scalar(cx, scope, kind)
    calls = [("min({})", argument.kind), ("max({})", argument.kind)]
    if kind in (None, INTEGER):
        calls += [("count(*)", INTEGER), ("count({})", INTEGER)]
        calls += [] if over else [("count(DISTINCT {})", INTEGER)]
    if argument.kind in (INTEGER, REAL, DECIMAL):
        calls += [("sum({})", argument.kind)] * 2
    if kind is None and argument.kind in (INTEGER, REAL):
        calls.append(("avg(CAST({} AS DOUBLE))", MEAN))
    call, result = cx.pick(calls)
    only = f" FILTER (WHERE {comparison(cx, scope)})" if not over and cx.chance(0.08) else ""
    sql = call.format(argument.sql) + only + over
    return Expr(sql, result, nullable=not call.startswith("count"))


def window(cx: Context, scope: Scope, unique: Expr | None) -> Expr:
    """Only with a unique key may it tell peers apart."""
    partition = f"PARTITION BY {cx.pick(scope).sql} " if cx.chance(0.6) else ""
    order = f"ORDER BY {sortable(cx.pick(scope)).sql}{direction(cx)}"
    if unique and cx.chance(0.4):
        total, value = f"{partition}{order}, {unique.sql}", cx.pick(scope)
        if cx.chance(0.3):
            return aggregate(cx, scope, over=f" OVER ({total} ROWS 2 PRECEDING)")
        if cx.chance(0.5):
            return Expr(f"CAST(row_number() OVER ({total}) AS BIGINT)", INTEGER, False)
        function = cx.pick(["lag", "lead", "first_value"])
        return Expr(f"{function}({value.sql}) OVER ({total})", value.kind)
    if cx.chance(0.4):
        # Ranks are unsigned in DataFusion, and their differences would wrap.
        rank = f"{cx.pick(['rank', 'dense_rank'])}() OVER ({partition}{order})"
        return Expr(f"CAST({rank} AS BIGINT)", INTEGER, False)
    return aggregate(cx, scope, over=f" OVER ({partition}{cx.pick(['', order])})")
