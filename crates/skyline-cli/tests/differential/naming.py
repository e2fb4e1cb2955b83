"""Names the outputs of a SELECT."""

from context import Context, Expr


def select_list(cx: Context, outputs: list[Expr]) -> tuple[list[str], list[Expr]]:
    """Its items, and the columns that they give."""
    items: list[str] = []
    columns: list[Expr] = []
    for expr in outputs:
        name = expr.name
        if name is None or any(name == column.name for column in columns) or cx.chance(0.2):
            name = cx.fresh("c")
        items.append(expr.sql if name == expr.name else f"{expr.sql} AS {name}")
        columns.append(Expr(name, expr.kind, expr.nullable, name))
    return items, columns
