"""Runs cases on both engines, and reduces those that fail."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import shell
from cases import Case
from database import Database
from oracle import Oracle, Verdict


@dataclass(frozen=True)
class Trial:
    database: Database
    case: Case
    verdict: Verdict

    def script(self) -> str:
        """All that the shell needs to repeat it, besides the seed's files."""
        statements = shell.case_script(self.case)
        database = self.database.used_by(statements)
        return shell.script(database.setup()) + database.resolve(statements)


def run(binary: Path, database: Database, cases: list[Case]) -> list[Trial]:
    oracle, outcomes = Oracle(database.tables), shell.run(binary, database, cases)
    pairs = zip(cases, outcomes, strict=True)
    return [Trial(database, case, oracle.judge(case, outcome)) for case, outcome in pairs]


def reduce(binary: Path, trial: Trial) -> Trial:
    """Greedily, as long as it fails in the same way."""
    best = replace(trial, database=trial.database.used_by(shell.case_script(trial.case)))

    def attempt(database: Database) -> bool:
        nonlocal best
        [result] = run(binary, database, [trial.case])
        if is_same := result.verdict.heading == trial.verdict.heading:
            best = result
        return is_same

    # The case was written for its rule about NULL.
    for name in [name for name in trial.database.settings if name != "skyline.nulls"]:
        settings = {key: value for key, value in best.database.settings.items() if key != name}
        attempt(replace(best.database, settings=settings))
    for index, table in enumerate(best.database.tables):
        storage = {key: value for key, value in best.database.storage.items() if key != table.name}
        if attempt(replace(best.database, storage=storage)):
            while any(map(attempt, _with_fewer_rows(best.database, index))):
                pass
    return best


def _with_fewer_rows(database: Database, index: int) -> Iterator[Database]:
    """Without a run of one table's rows, the longest runs first."""
    tables, rows = database.tables, database.tables[index].rows
    length = len(rows)
    while length:
        for start in range(0, len(rows), length):
            table = replace(tables[index], rows=rows[:start] + rows[start + length :])
            yield replace(database, tables=[*tables[:index], table, *tables[index + 1 :]])
        length //= 2
