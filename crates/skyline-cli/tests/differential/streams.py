"""`EMIT CHANGES`, and its definition: the differences between the answers at each instant."""

from context import Context, Expr, Query, Scope
from dialect import either
from expressions import condition, direction, scalar, sortable
from naming import select_list
from skylines import Skyline
from sources import scan
from values import INTEGER, TEXT

# The oracle answers once for each instant.
_MOST_ROWS = 60


def changes(cx: Context) -> Query:
    table = cx.pick([table for table in cx.tables if len(table.rows) <= _MOST_ROWS])
    scope = scan(table, "r").scope
    # The ids count from 0, and the arrival numbers from 1.
    time = cx.pick([None, "r.id", "r.id / 3", "r.id * 2"])
    born = time or "r.id + 1"
    passes = condition(cx, scope) if cx.chance(0.4) else None
    lifetime, is_alive = _lifetime(cx, time, passes or "true")
    items, columns = select_list(cx, [sortable(scalar(cx, scope)) for _ in range(2)])
    names = ", ".join(column.sql for column in columns)

    arrived = f"SELECT * FROM {table.name} r, instants WHERE {born} <= now QUALIFY {is_alive}"
    clauses, answers = _answers(cx, scope, items, columns, f"FROM ({arrived}) r")
    ours = (
        f"SELECT {', '.join(items)} FROM (SELECT * FROM {table.reference} ORDER BY id) r"
        f"{f' WHERE {passes}' if passes else ''} {clauses} "
        f"EMIT CHANGES{f' ON {time}' if time else ''}{lifetime}"
    )
    last = f"(SELECT max({born}) FROM {table.name} r)"
    theirs = (
        f"WITH instants AS (SELECT unnest(range(0, {last} + 1)) AS now), "
        f"answers AS MATERIALIZED (SELECT {names}, now FROM ({answers})), "
        f"earlier AS (SELECT {names}, now + 1 AS now FROM answers WHERE now < {last}) "
        f"SELECT {names}, '-' AS op, now FROM (FROM earlier EXCEPT ALL FROM answers) UNION ALL "
        f"SELECT {names}, '+' AS op, now FROM (FROM answers EXCEPT ALL FROM earlier) "
        "ORDER BY now, op DESC"
    )
    added = [Expr("_op", TEXT, name="_op"), Expr("_at", INTEGER, name="_at")]
    ordered = [len(columns), len(columns) + 1]
    return Query(either(ours, theirs), columns + added, len(table.rows), ordered)


def _lifetime(cx: Context, time: str | None, passes: str) -> tuple[str, str]:
    """As it is written, and as a condition of QUALIFY on the rows that have arrived by `now`."""
    n, key = cx.pick([1, 2, 3, 8]), cx.pick(["r.k", "r.g"])
    newest = "row_number() OVER (PARTITION BY now, {} ORDER BY r.id DESC)"
    place = newest.format(f"coalesce({passes}, false)")
    lifetimes = [
        ("", f"{place} > 0"),
        (f" LAST {n} ROWS", f"{place} <= {n}"),
        (f" LATEST PER ({key})", f"{newest.format(key)} = 1"),
    ]
    if time:
        end = f"{time} + {n} + coalesce(r.k, 0)"
        lifetimes.append((f" UNTIL {end}", f"{place} > 0 AND now < {end}"))
    written, is_alive = cx.pick(lifetimes)
    return written, f"{is_alive} AND {passes}"


def _answers(
    cx: Context, scope: Scope, items: list[str], columns: list[Expr], alive: str
) -> tuple[str, str]:
    """A skyline, a stop or both, and DuckDB's query for their answer at each `now`."""
    clauses, answers = [], f"SELECT {', '.join(items)}, now {alive}"
    if cx.chance(0.65):
        skyline = Skyline(cx, may_be_distinct=False, is_live=True)
        for _ in range(cx.rng.randint(1, 3)):
            skyline.add(scalar(cx, scope))
        clauses.append(skyline.clause())
        skyline.partition_oracle("now")
        answers = skyline.rewrite([*items, "now"], alive)
    if not clauses or cx.chance(0.25):
        n, has_ties = cx.pick([1, 2, 5]), cx.chance(0.4)
        # Without WITH TIES every column is a key, so that tied rows are alike.
        order = ", ".join(c.sql + direction(cx) for c in (columns[:1] if has_ties else columns))
        per = columns[-1].sql if cx.chance(0.3) else None
        clauses.append(f"ORDER BY {order} STOP AFTER {n}{' WITH TIES' * has_ties}")
        clauses += [f"PER {per}"] if per else []
        over = f"OVER (PARTITION BY now{f', {per}' if per else ''} ORDER BY {order})"
        answers = f"FROM ({answers}) QUALIFY {'rank' if has_ties else 'row_number'}() {over} <= {n}"
    return " ".join(clauses), answers
