"""What a run prints."""

import time
from collections import Counter

from dialect import theirs
from oracle import Status, Verdict
from trial import Trial

_SHOWN_ROWS = 12


class Summary:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._headings: dict[Status, Counter[str]] = {status: Counter() for status in Status}

    def add(self, verdict: Verdict) -> None:
        self._headings[verdict.status][verdict.heading] += 1

    @property
    def has_failures(self) -> bool:
        return bool(self._headings[Status.FAILED])

    def __str__(self) -> str:
        lines = [
            f"{count:6} {status}: {heading}"
            for status, headings in self._headings.items()
            for heading, count in headings.most_common()
            if status is not Status.AGREED
        ]
        totals = {status: headings.total() for status, headings in self._headings.items()}
        counts = ", ".join(f"{count} {status}" for status, count in totals.items())
        seconds = time.monotonic() - self._started
        return "\n".join([*lines, f"{sum(totals.values())} ran in {seconds:.0f} s: {counts}"])


def failure(seed: int, trial: Trial) -> str:
    case, verdict = trial.case, trial.verdict
    lines = [f"=== seed {seed}, case {case.number}: {verdict.reason[:2000]}"]
    lines += ["--- our SQL", trial.script().rstrip(), "--- DuckDB's SQL"]
    lines += [f"{theirs(sql)};" for sql in case.setup + [check.sql for check in case.checks]]
    expected, found = verdict.expected, verdict.found
    answers = {"DuckDB's answer": expected, "our answer": found}
    if expected and found and max(len(expected), len(found)) > _SHOWN_ROWS:
        answers["only DuckDB's"] = list((Counter(expected) - Counter(found)).elements())
        answers["only ours"] = list((Counter(found) - Counter(expected)).elements())
    for title, rows in answers.items():
        if rows is not None:
            lines += [f"--- {title}: {len(rows)} rows", *map(str, rows[:_SHOWN_ROWS])]
    lines.append(
        f"--- to repeat: --seeds {seed} --case {case.number} --reduce --keep DIR, "
        f"then in DIR/{seed}: skyline -f case{case.number}.sql\n"
    )
    return "\n".join(lines)
