"""`RELAX`, and its definition by NOT EXISTS."""

from context import Context, Expr, Scope
from dialect import either
from values import INTEGER, MEAN, MEASURABLE, REAL


def relax(cx: Context, source: str, scope: Scope, conjuncts: list[str]) -> tuple[list[str], Scope]:
    """The conjuncts to add to those of `FROM source`, and their calls of `relaxation`."""
    measurable = [expr for expr in scope if expr.kind in MEASURABLE]
    if not measurable:
        return [], []
    conditions, misses, calls = [], [], []
    for expr in cx.some(measurable, 3):
        condition, distance = _condition(cx, expr)
        conditions.append(condition)
        # Below 0, as a strict comparison that fails by equality ranks behind one that holds.
        misses.append(f"CASE WHEN {condition} THEN -1 ELSE {distance} END")
        if expr.kind in (INTEGER, REAL):
            call = either(f"relaxation({condition})", f"greatest({misses[-1]}, 0)")
            calls.append(Expr(f"CAST({call} AS DOUBLE)", MEAN))

    known = [f"({condition}) IS NOT NULL" for condition in conditions]
    items = ", ".join(f"{miss} AS miss{n}" for n, miss in enumerate(misses))
    rivals = f"SELECT {items} FROM {source} WHERE {' AND '.join(conjuncts + known)}"
    no_worse = " AND ".join(f"nearer.miss{n} <= {miss}" for n, miss in enumerate(misses))
    better = " OR ".join(f"nearer.miss{n} < {miss}" for n, miss in enumerate(misses))
    unbeaten = f"NOT EXISTS (SELECT 1 FROM ({rivals}) nearer WHERE {no_worse} AND ({better}))"
    ours = " AND ".join(f"RELAX({condition})" for condition in conditions)
    return [either(ours, " AND ".join([*known, unbeaten]))], calls


def _condition(cx: Context, expr: Expr) -> tuple[str, str]:
    """A condition, and how far it is from holding where it does not."""
    low, high = map(expr.kind.literal, sorted(cx.rng.choices(expr.kind.domain, k=2)))
    operator = cx.pick(["<", "<=", "=", ">=", ">", "BETWEEN"])
    if operator == "BETWEEN":
        distance = f"greatest({low} - {expr.sql}, {expr.sql} - {high})"
        return f"{expr.sql} BETWEEN {low} AND {high}", distance
    bound = high if ">" in operator else low
    return f"{expr.sql} {operator} {bound}", f"abs({expr.sql} - {bound})"
