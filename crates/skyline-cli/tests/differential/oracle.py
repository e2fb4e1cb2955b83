"""DuckDB's answers, and whether ours are the same."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum, auto
from typing import Any

import duckdb
from cases import Case
from context import Query
from dialect import DUCKDB_LIMITS, DUCKDB_SETTINGS, REFUSALS, reason_for, theirs
from results import Rows
from shell import Failure, Outcome
from tables import Table


class Status(StrEnum):
    AGREED = auto()
    # By the shell, with an error that `dialect.REFUSALS` lists.
    REFUSED = auto()
    # DuckDB has no answer, for a reason that `dialect.DUCKDB_LIMITS` lists.
    EXEMPT = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str = ""
    expected: Rows | None = None
    found: Rows | None = None

    @property
    def heading(self) -> str:
        """The reason without most of its particulars, for counting."""
        return re.sub(r"\d+", "N", " ".join(self.reason.split()))[:120]


class Oracle:
    def __init__(self, tables: list[Table]) -> None:
        self.connection = duckdb.connect(config={"threads": 1})
        for setting in DUCKDB_SETTINGS:
            self.connection.execute(setting)
        # From the values and not the files, so that no reader of footers is trusted.
        for table in tables:
            self.connection.execute(f"CREATE TABLE {table.name} ({table.declaration()})")
            self.connection.from_arrow(table.arrow()).insert_into(table.name)

    def judge(self, case: Case, outcome: Outcome) -> Verdict:
        failure = outcome if isinstance(outcome, Failure) else None
        if failure and failure.is_clean and (reason := reason_for(failure.message, REFUSALS)):
            return Verdict(Status.REFUSED, reason)
        try:
            return self._compare(case, outcome)
        except duckdb.Error as error:
            if failure:
                return Verdict(Status.FAILED, failure.message)
            if reason := reason_for(str(error), DUCKDB_LIMITS):
                return Verdict(Status.EXEMPT, reason)
            return Verdict(Status.FAILED, f"DuckDB failed: {error}")

    def _compare(self, case: Case, outcome: Outcome) -> Verdict:
        for statement in case.setup:
            self._rows(statement, case)
        answers = [self._rows(check.sql, case) for check in case.checks]
        if isinstance(outcome, Failure):
            return Verdict(Status.FAILED, outcome.message, answers[0])
        for check, expected, rows in zip(case.checks, answers, outcome, strict=True):
            found = _canonical(rows, case.channel)
            if difference := self._difference(case, check, expected, found):
                return Verdict(Status.FAILED, difference, expected, found)
        return Verdict(Status.AGREED)

    def _difference(self, case: Case, check: Query, expected: Rows, found: Rows) -> str | None:
        if check.uncut is None:
            if Counter(found) != Counter(expected):
                return "wrong rows"
        elif len(found) != len(expected) or Counter(found) - Counter(self._rows(check.uncut, case)):
            return "wrong rows"
        for one, other in zip(expected, found, strict=True):
            if any(one[column] != other[column] for column in check.ordered):
                return "wrong order"
        return None

    def _rows(self, sql: str, case: Case) -> Rows:
        return _canonical(self.connection.execute(theirs(sql)).fetchall(), case.channel)


def _canonical(rows: Rows, channel: str) -> Rows:
    """Equal values become equal objects, and what the channel cannot tell apart becomes NULL."""

    def canonical(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if channel == "ndjson" else str(value)
        if isinstance(value, Decimal) and value == int(value):
            return int(value)
        if isinstance(value, datetime):
            return value.isoformat()
        return None if value == "" and channel == "csv" else value

    return [tuple(map(canonical, row)) for row in rows]
