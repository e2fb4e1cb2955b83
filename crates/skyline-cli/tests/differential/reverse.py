"""`REVERSE SKYLINE OF`, and its definition by NOT EXISTS."""

import stops
from context import Block, Context, Query
from expressions import condition, constant, not_null, scalar, sortable
from naming import select_list
from sources import scan, source
from values import INTEGER, MEASURABLE


def reverse_skyline(cx: Context) -> Query:
    named = [table for table in cx.tables if table.reference == table.name]
    against = cx.pick(named) if named and cx.chance(0.5) else None
    # Under one alias, the dimensions can be read from either table.
    rows = scan(cx.pick(cx.tables), "r") if against else source(cx)
    rest = f"FROM {rows.sql}" + f" WHERE {condition(cx, rows.scope)}" * cx.chance(0.3)
    measurable = [expr for expr in rows.scope if expr.kind in MEASURABLE]
    if against:
        measurable = [expr.nullable_copy() for expr in measurable]
    dimensions = [not_null(cx, e) for e in cx.some(measurable or [constant(cx, INTEGER)], 3)]
    targets = [constant(cx, expr.kind, 0).sql for expr in dimensions]
    items, columns = select_list(cx, [sortable(scalar(cx, rows.scope)) for _ in range(2)])

    near = ", ".join(f"{e.sql} NEAR {t}" for e, t in zip(dimensions, targets, strict=True))
    ours = f"SELECT {', '.join(items)} {rest} REVERSE SKYLINE OF {near}"
    inputs = [f"{expr.sql} AS dim{n}" for n, expr in enumerate(dimensions)]
    if against:
        ours += f" AGAINST {against.name}"
        rivals = f"SELECT {', '.join(inputs)} FROM {against.name} r"
    else:
        rivals = "SELECT * FROM candidates WHERE place <> own.place"

    def compare(operator: str) -> list[str]:
        return [
            f"abs(rival.dim{n} - own.dim{n}) {operator} abs({target} - own.dim{n})"
            for n, target in enumerate(targets)
        ]

    closer = f"{' AND '.join(compare('<='))} AND ({' OR '.join(compare('<'))})"
    theirs = (
        f"SELECT {', '.join(column.sql for column in columns)} FROM (WITH candidates AS "
        f"MATERIALIZED (SELECT {', '.join(items + inputs)}, row_number() OVER () AS place {rest}) "
        f"SELECT * FROM candidates own WHERE NOT EXISTS (FROM ({rivals}) rival WHERE {closer}))"
    )
    block = Block(ours, theirs, columns, [], rows.size)
    return stops.finish(cx, block, stops.random_form(cx, is_top=True), is_top=True)
