"""Where the two dialects differ, and SQL text that holds both spellings."""

import re

# Every difference that the harness allows for. Any other is a disagreement.
EXEMPTIONS = {
    "default NULL order": "DataFusion sorts NULL as the largest value. DuckDB is set to do so too.",
    "integer division": "DataFusion's `/` truncates integers. DuckDB is set to do so too.",
    "number literals": "`1.5` is a double here and a decimal in DuckDB, which is given a cast.",
    "result types": "Values are compared, and not the width or the encoding of their types.",
    "-0.0": "ORDER BY puts it below 0.0, where DuckDB ties them, and either may stand for a group "
    "that has both. So sort keys that may hold it get `+ 0.0`, and results count the two as equal.",
    "NaN from arithmetic": "Where it sorts is open, as its sign bit may be set. None is computed.",
    "rounding and overflow": "The order of a sum is open, and DataFusion's integers wrap where "
    "DuckDB's fail. So arithmetic is done only on values for which it is exact.",
    "ties": "Which tied rows pass a cut or SKYLINE OF DISTINCT is open. Either the tied rows are "
    "made identical, or the keys are compared and each row must be one of the uncut query.",
    "text output": "`csv` prints NULL and '' alike, and `ndjson` prints NaN and infinities as "
    "null. Results that travel as Arrow or Parquet are compared in full.",
    "ANY and ALL": "DataFusion's parser takes no set operation there whose first branch is in "
    "parentheses. It is put in a derived table.",
    "INSERT from its own table": "In DuckDB, a branch of UNION ALL can read the rows that an "
    "earlier one inserted. So it stores the new rows in another table first.",
    "CREATE TABLE AS": "It keeps its query's NOT NULL, so copies are made nullable by a CASE.",
    "DELETE with an alias": "DataFusion does not know the alias, so only UPDATE is given one.",
    "CSV input": "An empty field is NULL, so tables stored as CSV hold no empty string.",
}

DUCKDB_SETTINGS = [
    "SET default_null_order = 'nulls_last_on_asc_first_on_desc'",
    "SET integer_division = true",
]

# Errors that the manual promises for statements that DuckDB answers: a pattern, and the reason.
REFUSALS = {
    r'no column named (.|\n)*"outer_ref\(': "An outer column has no name in a subquery in FROM.",
    r"ORDER BY expressions \S+ must appear": "An outer column has no name for ORDER BY.",
    "Can't compare arrays of different types": "A correlation with a union of mixed types.",
    "sort merge join comparator: Dictionary": "A sort-merge join takes no dictionary as a key.",
    "undecorrelated Subquery": "A LATERAL with LIMIT 0 inside another LATERAL.",
}

# Errors of DuckDB on valid statements, which leave a case without an oracle.
DUCKDB_LIMITS: dict[str, str] = {}

_CHOICE = re.compile("\x01(.*?)\x02(.*?)\x03", re.DOTALL)


def either(for_us: str, for_duckdb: str) -> str:
    """Text that reads differently in each dialect, and can be pasted into other text."""
    return f"\x01{ours(for_us)}\x02{theirs(for_duckdb)}\x03"


def ours(sql: str) -> str:
    return _CHOICE.sub(r"\1", sql)


def theirs(sql: str) -> str:
    return _CHOICE.sub(r"\2", sql)


def reason_for(error: str, reasons: dict[str, str]) -> str | None:
    return next((why for pattern, why in reasons.items() if re.search(pattern, error)), None)
