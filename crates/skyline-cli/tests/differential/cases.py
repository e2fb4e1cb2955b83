"""A case is a few statements that need nothing but the seed's tables."""

from dataclasses import dataclass, replace
from random import Random

import queries
from context import Context, Query
from database import Database
from dml import modification
from indexes import indexable
from reverse import reverse_skyline
from streams import changes
from subqueries import exposed, filtered
from summaries import summary


@dataclass
class Case:
    number: int
    # Statements without a result, then those whose results are compared.
    setup: list[str]
    checks: list[Query]
    # How a query's result leaves the shell: a `--format`, or a file that COPY writes.
    channel: str


def random_case(rng: Random, number: int, database: Database) -> Case:
    budget = rng.choice([0, 1, 1, 1, 2, 2, 3])
    cx = Context(rng, database.tables, database.nulls, rng.random() < 0.3, budget)
    if cx.chance(0.1):
        setup, checks = modification(cx)
        channel = cx.pick(["csv", "ndjson"])
    else:
        makers = [_general] * 22 + [summary] * 3 + [exposed, filtered] * 4
        makers += [] if cx.is_plain else [indexable, indexable, changes, changes, reverse_skyline]
        setup, checks = [], [_with_ctes(cx, cx.pick(makers)(cx))]
        channel = cx.pick(["csv", "csv", "ndjson", "arrow", "parquet"])
    setup += [f"CREATE OR REPLACE VIEW {name} AS {view.sql}" for name, view in cx.views.items()]
    return Case(number, setup, checks, channel)


def _with_ctes(cx: Context, query: Query) -> Query:
    if not cx.ctes:
        return query
    ctes = "WITH " + ", ".join(f"{name} AS ({cte.sql})" for name, cte in cx.ctes.items())
    return replace(query, sql=f"{ctes} {query.sql}", uncut=query.uncut and f"{ctes} {query.uncut}")


def _general(cx: Context) -> Query:
    return queries.query(cx, is_top=True)
