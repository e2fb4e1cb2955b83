"""What the parts of the generator pass to each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from random import Random
from typing import TypeVar

from tables import Table
from values import Kind

T = TypeVar("T")


@dataclass(frozen=True)
class Expr:
    sql: str
    kind: Kind
    nullable: bool = True
    # Set for a bare column, which a select list can pass on without an alias.
    name: str | None = None

    def nullable_copy(self) -> "Expr":
        return replace(self, nullable=True)


# What an expression may be built from: columns, or grouping keys and aggregates.
Scope = list[Expr]


@dataclass
class Query:
    """As a multiset its answer is determined, unless it has `uncut`."""

    sql: str
    # Each is its bare name.
    columns: list[Expr]
    # An estimate, which keeps joins small enough for a quadratic oracle.
    size: int
    # The columns whose values come in a determined order.
    ordered: list[int] = field(default_factory=list)
    # Where a cut leaves the choice of rows open: DuckDB's query for all the candidates.
    uncut: str | None = None


@dataclass
class Block:
    """A SELECT or a set operation, before any ORDER BY."""

    ours: str
    # It also gives each hidden expression, as `hidden0` and so on.
    theirs: str
    columns: list[Expr]
    # Expressions outside the select list, for ORDER BY and PER.
    hidden: list[Expr]
    size: int


@dataclass
class Context:
    """The state of one case."""

    rng: Random
    tables: list[Table]
    # The value of `skyline.nulls`.
    nulls: str
    # Without any of our clauses.
    is_plain: bool
    # The subqueries and joins that may still be added. Small cases are easy to diagnose.
    budget: int
    # None where no WITH is in sight.
    ctes: dict[str, Query] | None = field(default_factory=dict)
    views: dict[str, Query] = field(default_factory=dict)
    names: int = 0

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, choices: Sequence[T]) -> T:
        return self.rng.choice(choices)

    def some(self, choices: Sequence[T], most: int) -> list[T]:
        """At least one, and no two alike."""
        return list(dict.fromkeys(self.rng.choices(choices, k=self.rng.randint(1, most))))

    def spend(self, probability: float) -> bool:
        granted = self.budget > 0 and self.chance(probability)
        self.budget -= granted
        return granted

    @contextmanager
    def subquery(self) -> Iterator[None]:
        """Some have none of our clauses, and can then use the outer row in any way."""
        was_plain = self.is_plain
        self.is_plain = was_plain or self.chance(0.3)
        yield
        self.is_plain = was_plain

    def fresh(self, prefix: str) -> str:
        self.names += 1
        return f"{prefix}{self.names}"
