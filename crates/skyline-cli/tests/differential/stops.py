"""ORDER BY with `STOP AFTER`, FETCH or LIMIT, and their definition by window functions."""

from dataclasses import dataclass
from fractions import Fraction

from context import Block, Context, Query
from dialect import either, theirs
from expressions import comparison, direction, not_null
from sources import scan
from values import INTEGER, REAL

# Stands for the number of rows in a group, until the groups are known.
_SIZE = "<size>"


@dataclass(frozen=True)
class _Key:
    ours: str
    theirs: str
    # In the select list.
    position: int | None


def random_form(cx: Context, is_top: bool) -> str | None:
    """How a query ends: None for no ORDER BY, and "" for one without a count."""
    forms: list[str | None] = [None] * 5 + ["LIMIT"] * 2 + [""] * (3 if is_top else 1)
    return cx.pick(forms if cx.is_plain else [*forms, *["STOP AFTER"] * 6, "FETCH"])


def finish(cx: Context, block: Block, form: str | None, is_top: bool) -> Query:
    if form is None:
        return unsorted(block)
    if form == "STOP AFTER" and is_top and cx.chance(0.06):
        return _diverse(cx, block)
    return sort(cx, block, form, is_top)


def best(cx: Context, block: Block) -> Query:
    """The rows with the highest values in the last column."""
    n, last = cx.pick([1, 3, 8]), len(block.columns) - 1
    order = f"ORDER BY {block.columns[last].sql} DESC{cx.pick(['', ' NULLS LAST'])}"
    sql = either(f"{block.ours} {order} STOP AFTER {n}", f"{block.theirs} {order} LIMIT {n}")
    return Query(sql, block.columns, block.size, ordered=[last], uncut=block.theirs)


def _diverse(cx: Context, block: Block) -> Query:
    numbers = [column for column in block.columns if column.kind in (INTEGER, REAL)]
    if not numbers:
        return unsorted(block)
    axes = [not_null(cx, column).sql for column in cx.some(numbers, 2)]
    near = f" NEAR ({', '.join('1' for _ in axes)})" * cx.chance(0.4)
    n, uncut = cx.pick([1, 2, 5]), theirs(unsorted(block).sql)
    ours = f"{block.ours} STOP AFTER {n} DIVERSE BY ({', '.join(axes)}){near}"
    return Query(either(ours, f"FROM ({uncut}) LIMIT {n}"), block.columns, n, uncut=uncut)


def unsorted(block: Block) -> Query:
    names = ", ".join(column.sql for column in block.columns)
    shown = f"SELECT {names} FROM ({block.theirs})" if block.hidden else block.theirs
    return Query(either(block.ours, shown), block.columns, block.size)


def sort(cx: Context, block: Block, form: str, is_top: bool, is_single: bool = False) -> Query:
    shown = [_Key(column.sql, column.sql, n) for n, column in enumerate(block.columns)]
    keys = shown + [_Key(expr.sql, f"hidden{n}", None) for n, expr in enumerate(block.hidden)]
    is_ours = form in ("STOP AFTER", "FETCH") and not is_single
    has_ties = is_ours and cx.chance(0.3)
    per = cx.some(keys, 2) if is_ours and form == "STOP AFTER" and cx.chance(0.3) else []
    offset = cx.pick([1, 1, 2, 5]) if not is_single and cx.chance(0.2 if form else 0.4) else 0

    order = cx.some(keys, 2)
    splits_ties = offset > 0 or (bool(form) and not has_ties)
    # Only the outermost query can leave open which rows it returns.
    if cx.chance(0.6 if is_top else float(splits_ties)):
        order += [key for key in shown if key not in order]
    elif is_top and form and not has_ties and cx.chance(0.15):
        order = []
    is_total = all(key in order for key in shown)
    directions = [direction(cx) for _ in order]
    our_order = _clause("ORDER BY", [k.ours + d for k, d in zip(order, directions, strict=True)])
    their_order = _clause(
        "ORDER BY", [k.theirs + d for k, d in zip(order, directions, strict=True)]
    )

    count, number = ("1", "1") if is_single else _count(cx, form)
    skip = f" OFFSET {offset}" if offset else ""
    ending = {
        "": skip,
        "LIMIT": f" LIMIT {count}{skip}",
        "STOP AFTER": f"{skip} STOP AFTER {count}{' WITH TIES' * has_ties}"
        + _clause("PER", [key.ours for key in per]),
        "FETCH": f"{skip and skip + ' ROWS'} FETCH FIRST {count} ROWS "
        + ("WITH TIES" if has_ties else "ONLY"),
    }[form]

    partition = _clause("PARTITION BY", [key.theirs for key in per])
    over = f"OVER ({partition}{their_order})"
    number = number.replace(_SIZE, f"count(*) OVER ({partition})")
    kept = f"row_number() {over} > {offset}"
    if form:
        place = "rank()" if has_ties else "row_number()"
        kept += f" AND {place} {over} <= {offset} + {number} AND {number} > 0"
    uncut = f"SELECT {', '.join(key.theirs for key in shown)} FROM ({block.theirs})"
    return Query(
        either(block.ours + our_order + ending, f"{uncut} QUALIFY {kept}{their_order}"),
        block.columns,
        block.size,
        ordered=[key.position for key in order if key.position is not None],
        uncut=uncut if splits_ties and not is_total else None,
    )


def _clause(keyword: str, items: list[str]) -> str:
    return f" {keyword} {', '.join(items)}" if items else ""


def _count(cx: Context, form: str) -> tuple[str, str]:
    """As it is written, and as a number of rows."""
    n = cx.pick([0, *[1, 1, 2, 2, 3, 3, 5, 8, 20, 1000] * 3])
    if form in ("", "LIMIT") or cx.chance(0.6):
        return str(n), str(n)
    if cx.chance(0.55):
        percent = cx.pick(["0", "0.1", "7", "10", "25", "33.3", "50", "100"])
        share = Fraction(percent) / 100
        rows = f"(({_SIZE} * {share.numerator} + {share.denominator - 1}) // {share.denominator})"
        return percent + (" PERCENT" if form == "FETCH" else cx.pick(["%", " PERCENT"])), rows
    if cx.chance(0.4):
        return cx.pick([(f"({n} + 1)", str(n + 1)), (f"{n}.5", str(n + 1))])
    table = scan(cx.pick(cx.tables), cx.fresh("r"))
    subquery = f"(SELECT count(*) FROM {table.sql} WHERE {comparison(cx, table.scope)})"
    return subquery, subquery
