"""Dominance between two rows, as conditions in DuckDB's SQL."""

from dataclasses import dataclass, field


@dataclass
class Preference:
    # The oracle's column.
    column: str
    is_max: bool
    is_float: bool
    nulls: str
    tolerance: str | None = None

    def better(self, one: str, other: str) -> str:
        """Never NULL, so that it can be negated."""
        p, q = f"{one}.{self.column}", f"{other}.{self.column}"
        # DuckDB's NaN is above every number, which makes it the worst only for MIN.
        if self.is_max and self.is_float:
            by_value = f"CASE WHEN isnan({p}) OR isnan({q}) THEN {p} < {q} ELSE {p} > {q} END"
        else:
            by_value = f"{p} {'>' if self.is_max else '<'} {q}"
        by_absence = {
            "ignore": "false",
            "last": f"{p} IS NOT NULL",
            "first": f"{q} IS NOT NULL",
        }[self.nulls]
        return f"coalesce({by_value}, {by_absence})"

    def nearly_as_good(self, one: str, other: str) -> str:
        no_worse = f"NOT {self.better(other, one)}"
        if self.tolerance is None:
            return no_worse
        return (
            f"({no_worse} OR abs({one}.{self.column} - {other}.{self.column}) <= {self.tolerance})"
        )

    def best_first(self) -> str:
        keys = [f"{self.column} IS NULL{' DESC' * (self.nulls == 'first')}"]
        keys += [f"isnan({self.column})"] * self.is_float
        return ", ".join([*keys, self.column + " DESC" * self.is_max])


@dataclass
class Dominance:
    # The columns of DIFF.
    groups: list[str] = field(default_factory=list)
    # One for each ranked dimension. It has several preferences under PRIOR TO.
    priorities: list[list[Preference]] = field(default_factory=list)

    def dominates(self, one: str, other: str) -> str:
        no_worse = [f"NOT {_better(priority, other, one)}" for priority in self.priorities]
        better = " OR ".join(_better(priority, one, other) for priority in self.priorities)
        return " AND ".join([*self._same_group(one, other), *no_worse, f"({better or 'false'})"])

    def covers(self, one: str, other: str) -> str:
        """Whether WITHIN drops `other` once it has kept `one`."""
        close = [preference.nearly_as_good(one, other) for [preference] in self.priorities]
        return " AND ".join(self._same_group(one, other) + close)

    def best_first(self) -> str:
        return ", ".join(
            self.groups + [preference.best_first() for [preference] in self.priorities]
        )

    def _same_group(self, one: str, other: str) -> list[str]:
        return [f"{one}.{group} IS NOT DISTINCT FROM {other}.{group}" for group in self.groups]


def _better(priority: list[Preference], one: str, other: str) -> str:
    first, *rest = priority
    if not rest:
        return first.better(one, other)
    on_a_tie = f"NOT {first.better(other, one)} AND {_better(rest, one, other)}"
    return f"({first.better(one, other)} OR ({on_a_tie}))"
