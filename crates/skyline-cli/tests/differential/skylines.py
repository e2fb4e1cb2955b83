"""`SKYLINE OF`, and its definition in standard SQL."""

from context import Context, Expr
from dominance import Dominance, Preference
from expressions import constant, not_null
from values import EXTREME, MEASURABLE

DEPTHS = {"LEVELS": "skyline_level()", "SKYBAND": "skyline_dominators()"}


class Skyline:
    def __init__(self, cx: Context, may_be_distinct: bool = True, is_live: bool = False) -> None:
        """With `is_live`, it keeps to the forms that EMIT CHANGES takes."""
        self.cx = cx
        self.is_distinct = may_be_distinct and cx.chance(0.12)
        self.depth = cx.pick(["", "", "", "SKYBAND", "" if is_live else "LEVELS"])
        self._k = None if self.depth == "LEVELS" and cx.chance(0.25) else cx.rng.randint(1, 3)
        self._is_complete = cx.chance(0.1)
        extras = ["PRIOR TO"] if is_live else ["PRIOR TO", "EACH"] + ["WITHIN"] * (not self.depth)
        self._extra = cx.pick(extras) if cx.chance(0.3) else ""
        # Then a NULL under the default rule is an error.
        self._is_strict = is_live or bool(self.depth or self._extra)
        self._dimensions: list[str] = []
        self._inputs: list[str] = []
        self._dominance = Dominance()

    def add(self, expr: Expr, alias: str | None = None, is_selected: bool = False) -> None:
        """With `is_selected`, rows that are equal in the dimension are equal in `expr`."""
        cx, written = self.cx, alias or expr.sql
        must_alter = self._is_complete and expr.nullable
        if (self._dimensions and cx.chance(0.2)) or (is_selected and must_alter):
            self.partition_oracle(expr.sql)
            self._dimensions.append(f"{written} DIFF")
            return
        if must_alter:
            expr = not_null(cx, expr)
            written = expr.sql

        goal, values = cx.pick(["MIN", "MAX"]), [expr.sql]
        if self._extra == "EACH" and not is_selected:
            values += [f"coalesce({expr.sql}, {constant(cx, expr.kind, 0).sql})"] * cx.chance(0.7)
            written = f"EACH make_array({', '.join(values)})"
        elif expr.kind in (*MEASURABLE, EXTREME) and not is_selected and cx.chance(0.12):
            target = constant(cx, expr.kind, 0).sql
            wide = f"CAST({expr.sql} AS HUGEINT)" if expr.kind is EXTREME else expr.sql
            goal, values = f"NEAR {target}", [f"abs({wide} - {target})"]
        nulls, tolerance, text = cx.nulls, None, f"{written} {goal}"
        if cx.chance(0.25) or (self._is_strict and expr.nullable and nulls == "ignore"):
            nulls = cx.pick(["last", "first"])
            text += f" NULLS {nulls.upper()}"
        if self._extra == "WITHIN" and expr.kind in MEASURABLE:
            tolerance = cx.pick(["0", "1", "2", "5"])
            text += f" WITHIN {tolerance}"

        preferences = [
            Preference(self._input(value), goal == "MAX", expr.kind.is_float, nulls, tolerance)
            for value in values
        ]
        follows_one = bool(self._dimensions) and not self._dimensions[-1].endswith("DIFF")
        if self._extra == "PRIOR TO" and follows_one and cx.chance(0.6):
            self._dominance.priorities[-1] += preferences
            self._dimensions[-1] += f" PRIOR TO {text}"
        else:
            self._dominance.priorities += [[preference] for preference in preferences]
            self._dimensions.append(text)

    def partition_oracle(self, sql: str) -> None:
        """A DIFF dimension that only the rewrite has."""
        self._dominance.groups.append(self._input(sql))

    def _input(self, sql: str) -> str:
        self._inputs.append(sql)
        return f"dim{len(self._inputs) - 1}"

    def clause(self) -> str:
        flags = "DISTINCT " * self.is_distinct + "COMPLETE " * self._is_complete
        depth = f" {self.depth} {self._k or 'ALL'}" if self.depth else ""
        return f"SKYLINE OF {flags}{', '.join(self._dimensions)}{depth}"

    def rewrite(self, items: list[str], rest: str) -> str:
        """The skyline of `SELECT items rest`, with a column `depth` for LEVELS and SKYBAND."""
        rows = self.cx.fresh("input")
        inputs = items + [f"{sql} AS dim{n}" for n, sql in enumerate(self._inputs)]
        select = f"SELECT {'DISTINCT ' * self.is_distinct}{', '.join(inputs)} {rest}"
        rivals = f"FROM {rows} rival WHERE {self._dominance.dominates('rival', 'own')}"
        if self.depth == "LEVELS":
            kept = self._levels(rows)
        elif self.depth == "SKYBAND":
            counted = f"SELECT *, (SELECT count(*) {rivals}) AS depth FROM {rows} own"
            kept = f"SELECT * FROM ({counted}) WHERE depth < {self._k}"
        else:
            kept = f"SELECT * FROM {rows} own WHERE NOT EXISTS (SELECT 1 {rivals})"
            if any(priority[0].tolerance for priority in self._dominance.priorities):
                kept = self._thinned(kept)
        return f"WITH {rows} AS MATERIALIZED ({select}) SELECT * FROM ({kept})"

    def _levels(self, rows: str) -> str:
        """A row's level is the length of the longest chain of dominance that ends in it."""
        chains, beats = self.cx.fresh("chains"), self._dominance.dominates("rival", "own")
        dims = ", ".join(f"own.dim{n}" for n in range(len(self._inputs)))
        bound = f" WHERE rival.links < {self._k}" if self._k else ""
        level = f"SELECT 1 + coalesce(max(links), 0) FROM {chains} rival WHERE {beats}"
        return (
            f"WITH RECURSIVE {chains} AS (SELECT {dims}, 1 AS links FROM {rows} own UNION "
            f"SELECT {dims}, rival.links + 1 FROM {chains} rival "
            f"JOIN (SELECT DISTINCT {dims} FROM {rows} own) own ON {beats}{bound}) "
            f"SELECT * FROM (SELECT *, ({level}) AS depth FROM {rows} own)"
            + (f" WHERE depth <= {self._k}" if self._k else "")
        )

    def _thinned(self, skyline: str) -> str:
        """Walks the distinct points best first, with a list of the places that are kept."""
        ranked, walk = self.cx.fresh("ranked"), self.cx.fresh("walk")
        place = f"dense_rank() OVER (ORDER BY {self._dominance.best_first()}) AS place"
        is_covered = (
            f"EXISTS (SELECT 1 FROM {ranked} own, {ranked} rival WHERE own.place = step + 1 "
            f"AND list_contains(kept, rival.place) AND {self._dominance.covers('rival', 'own')})"
        )
        return (
            f"WITH RECURSIVE {ranked} AS MATERIALIZED (SELECT *, {place} FROM ({skyline})), "
            f"{walk} AS (SELECT 0 AS step, CAST([] AS BIGINT[]) AS kept UNION ALL SELECT step + 1, "
            f"CASE WHEN {is_covered} THEN kept ELSE list_append(kept, step + 1) END FROM {walk} "
            f"WHERE step < (SELECT max(place) FROM {ranked})) "
            f"SELECT * FROM {ranked} WHERE place IN (SELECT unnest(kept) FROM {walk})"
        )
