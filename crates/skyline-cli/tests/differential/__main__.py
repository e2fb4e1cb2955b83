"""Compares the shell with DuckDB on seeded random statements.

    python crates/skyline-cli/tests/differential target/debug/skyline                # 500 cases
    python crates/skyline-cli/tests/differential target/debug/skyline --seeds 0..800 # 20,000

It needs duckdb, pyarrow and polars. Each seed makes its own tables, files, settings and 25 cases.
Our clauses reach DuckDB as their definitions in standard SQL, and `dialect.py` lists the
differences that are allowed.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from random import Random

import report
from cases import random_case
from database import random_database
from oracle import Status
from trial import Trial, reduce, run

CASES_PER_SEED = 25


def main() -> int:
    arguments, summary = _arguments(), report.Summary()
    for seed in arguments.seeds:
        with tempfile.TemporaryDirectory() as folder:
            _check(arguments, seed, Path(folder), summary)
    print(summary)
    return 1 if summary.has_failures else 0


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="differential", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("binary", type=lambda path: Path(path).resolve())
    parser.add_argument("--seeds", type=_seeds, default=range(20), help="N, or FROM..BELOW")
    parser.add_argument(
        "--case", type=int, choices=range(CASES_PER_SEED), metavar="N", help="only this case"
    )
    parser.add_argument(
        "--reduce",
        action="store_true",
        help="drop the settings, files and rows that a failure does not need",
    )
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the files and scripts of failures"
    )
    return parser.parse_args()


def _seeds(text: str) -> range:
    start, dots, end = text.partition("..")
    seeds = range(int(start), int(end) if dots else int(start) + 1)
    if not seeds:
        raise argparse.ArgumentTypeError(f"{text} holds no seed")
    return seeds


def _check(arguments: argparse.Namespace, seed: int, folder: Path, summary: report.Summary) -> None:
    database = random_database(Random(seed), folder)
    numbers = range(CASES_PER_SEED) if arguments.case is None else [arguments.case]
    # Each case has its own generator, so that it can be repeated alone.
    cases = [random_case(Random(f"{seed}/{n}"), n, database) for n in numbers]
    for trial in run(arguments.binary, database, cases):
        summary.add(trial.verdict)
        if trial.verdict.status is Status.FAILED:
            trial = reduce(arguments.binary, trial) if arguments.reduce else trial
            print(report.failure(seed, trial), flush=True)
            if arguments.keep:
                _keep(trial, arguments.keep / str(seed))


def _keep(trial: Trial, folder: Path) -> None:
    # An index knows its table by its absolute path, so the script builds it again.
    ignore = shutil.ignore_patterns(".skyline")
    shutil.copytree(trial.database.folder, folder, ignore=ignore, dirs_exist_ok=True)
    (folder / f"case{trial.case.number}.sql").write_text(trial.script(), encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
