"""What the cases of one seed share: settings, tables and indexes."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from dialect import ours
from indexes import random_indexes
from settings import random_settings
from storage import inline, store
from tables import Table, random_tables


@dataclass(frozen=True)
class Database:
    # Where its files are, and where the shell runs.
    folder: Path
    settings: dict[str, str]
    tables: list[Table]
    # The statements that set up each table. One that is missing here is written out in SQL.
    storage: dict[str, list[str]]

    @property
    def nulls(self) -> str:
        return self.settings.get("skyline.nulls", "ignore")

    def setup(self) -> list[str]:
        statements = [f"SET {name} = '{value}'" for name, value in self.settings.items()]
        for table in self.tables:
            is_stored = table.name in self.storage
            statements += self.storage[table.name] if is_stored else inline(table, [table.rows])
        return statements

    def resolve(self, script: str) -> str:
        """Puts names in place of the paths of tables that are no longer stored."""
        for table in self.tables:
            if table.name not in self.storage:
                script = script.replace(ours(table.reference), table.name)
        return script

    def used_by(self, script: str) -> "Database":
        used = [table for table in self.tables if re.search(rf"\b{table.name}\b", script)]
        return replace(self, tables=used)


def random_database(rng: Random, folder: Path) -> Database:
    settings, tables = random_settings(rng), random_tables(rng)
    storage = {t.name: store(rng, t, folder) + random_indexes(rng, t) for t in tables}
    return Database(folder, settings, tables, storage)
