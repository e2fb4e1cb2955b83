"""Runs cases in the binary, many to a process."""

import os
import select
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import results
from cases import Case
from context import Query
from database import Database
from dialect import ours
from results import Rows

_PATIENCE_SECONDS = 60
_MARK = "\\pset format ndjson\nSELECT 0 AS end_of_part;\n"
_MARKED = b'{"end_of_part":0}\n'


@dataclass
class Failure:
    message: str
    # An error of the kind that a user may be given: no panic, crash or hang.
    is_clean: bool = False


Outcome = list[Rows] | Failure


def script(statements: list[str]) -> str:
    return "".join(f"{ours(sql)}{'' if sql.startswith('--') else ';'}\n" for sql in statements)


def case_script(case: Case, mark: str = "") -> str:
    text = script(case.setup)
    for check in case.checks:
        if case.channel in ("csv", "ndjson"):
            text += f"\\pset format {case.channel}\n{script([check.sql])}{mark}"
        else:
            text += script([f"COPY ({check.sql}) TO '{_result_file(case)}'"]) + mark
    return text


def run(binary: Path, database: Database, cases: list[Case]) -> list[Outcome]:
    """The shell stops at an error, so a new process takes up the cases after it."""
    folder, setup = database.folder, script(database.setup()) + _MARK
    outcomes: list[Outcome] = []
    while remaining := cases[len(outcomes) :]:
        text = database.resolve("".join(case_script(case, _MARK) for case in remaining))
        parts, failure = _execute(binary, folder, setup + text)
        if not parts:
            return outcomes + [Failure(f"in the setup: {failure.message}")] * len(remaining)
        del parts[0]
        for case in remaining:
            printed, parts = parts[: len(case.checks)], parts[len(case.checks) :]
            if len(printed) < len(case.checks):
                outcomes.append(failure)
                break
            try:
                pairs = zip(case.checks, printed, strict=True)
                outcomes.append([_read(case, check, part, folder) for check, part in pairs])
            except (ValueError, ArithmeticError, KeyError, OSError) as error:
                outcomes.append(Failure(f"unreadable result: {error!r}"))
    return outcomes


def _execute(binary: Path, folder: Path, text: str) -> tuple[list[str], Failure]:
    """What was printed before each mark, and why there are no more, if some are missing."""
    # The setup builds the indexes again.
    shutil.rmtree(folder / ".skyline", ignore_errors=True)
    (folder / "run.sql").write_text(text, encoding="utf-8")
    with (
        open(folder / "run.log", "wb") as log,
        subprocess.Popen(
            [binary, "--quiet", "--file", "run.sql"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
        ) as process,
    ):
        assert process.stdout
        output, has_hung = _drain(process.stdout)
        if has_hung:
            process.kill()
    parts = [part.decode() for part in output.split(_MARKED)[:-1]]
    if has_hung:
        return parts, Failure(f"no answer in {_PATIENCE_SECONDS} seconds")
    lines = (folder / "run.log").read_text(encoding="utf-8", errors="replace").splitlines()
    message = "\n".join(line for line in lines if line and not line.startswith("warning:"))
    is_fault = process.returncode != 1 or "panicked" in message or "nternal error" in message
    return parts, Failure(message or f"exit status {process.returncode}", not is_fault)


def _drain(pipe: IO[bytes]) -> tuple[bytes, bool]:
    """Reads to the end, unless the pipe falls silent for too long."""
    chunks = []
    while select.select([pipe], [], [], _PATIENCE_SECONDS)[0]:
        chunks.append(os.read(pipe.fileno(), 1 << 16))
        if not chunks[-1]:
            return b"".join(chunks), False
    return b"".join(chunks), True


def _result_file(case: Case) -> str:
    return f"result{case.number}.{case.channel}"


def _read(case: Case, check: Query, printed: str, folder: Path) -> Rows:
    if case.channel in ("csv", "ndjson"):
        return results.from_text(printed, case.channel, check.columns)
    return results.from_file(folder / _result_file(case))
