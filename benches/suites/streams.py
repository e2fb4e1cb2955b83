"""EMIT CHANGES over CSV on standard input, with the shell held to one core."""

import os
import subprocess
import tempfile
import time
from statistics import median

from .harness import Bench, Timing, all_min, header, peak_until_exit, ratio, row

ROWS = 5_000_000
WATCHERS = "(SELECT d0 AS x, d1 AS y FROM skyline_points('independent', 500, 2, 99))"
NEAREST = "ORDER BY (d0 - x) * (d0 - x) + (d1 - y) * (d1 - y) STOP AFTER 1 PER x"
KEYED = "CAST(d3 * 10000 AS INT)"


def one_core() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def piped(bench: Bench, sql: str, copies: int = 1) -> tuple[Timing, dict[str, float]]:
    """Runs `sql` on so many copies of the rows of t.csv. Its changes go to a file."""
    feed = "cat t.csv" + "; tail -n +2 t.csv" * (copies - 1)
    writer = subprocess.Popen(feed, shell=True, cwd=bench.folder, stdout=subprocess.PIPE)
    with tempfile.TemporaryFile("w+") as out:
        command = [str(bench.binary), "--format", "csv", "-c", sql]
        shell = subprocess.Popen(
            command,
            stdin=writer.stdout,
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=one_core,
        )
        peak = peak_until_exit(shell)
        err = shell.communicate()[1]
        if shell.returncode or writer.wait():
            raise SystemExit(f"{sql}\n{err}")
        out.seek(0)
        return Timing(bench.elapsed(err)[-1], "", peak), bench.metrics(out.read(1 << 16))


def write(bench: Bench, distribution: str, rows: int, dims: int) -> None:
    bench.shell([f"COPY (SELECT * FROM {bench.generator(distribution, rows, dims)}) TO 't.csv'"])


def best(bench: Bench, sql: str) -> Timing:
    return min((piped(bench, sql)[0] for _ in range(3)), key=lambda timing: timing.seconds)


def against_a_scan(bench: Bench) -> None:
    write(bench, "independent", ROWS, 2)
    scan = best(bench, "SELECT count(*), min(d0), min(d1) FROM stdin")
    header(
        "5M rows",
        "Time",
        f"÷ count and min ({scan})",
        "Most rows held",
        "Peak memory",
        "The same, over 100M rows",
    )
    for name, clauses in {
        "a skyline of 2, last 100,000": f"SKYLINE OF {all_min(2)} EMIT CHANGES LAST 100000 ROWS",
        "a top 20, last 1,000,000": "ORDER BY d0 STOP AFTER 20 EMIT CHANGES LAST 1000000 ROWS",
    }.items():
        sql = f"SELECT * FROM stdin {clauses}"
        ours, (long, _) = best(bench, sql), piped(bench, sql, copies=20)
        held = piped(bench, f"EXPLAIN ANALYZE {sql}")[1]["peak_rows"]
        row(
            name,
            ours,
            ratio(ours, scan),
            f"{held:.0f}",
            f"{ours.peak_megabytes:.0f} MB",
            f"{long.peak_megabytes:.0f} MB",
        )


def against_recomputing(bench: Bench) -> None:
    header("Query", "Rows a second", "With a batch query for each row", "Most rows held")
    for name, distribution, rows, dims, alive, query, lifetime in [
        (
            "a skyline of 4, last 100,000",
            "independent",
            1_000_000,
            4,
            100_000,
            f"SKYLINE OF {all_min(4)}",
            "LAST 100000 ROWS",
        ),
        (
            "an anticorrelated skyline of 2, last 100,000",
            "anticorrelated",
            1_000_000,
            2,
            100_000,
            f"SKYLINE OF {all_min(2)}",
            "LAST 100000 ROWS",
        ),
        (
            "an anticorrelated skyline of 4, last 100,000",
            "anticorrelated",
            200_000,
            4,
            100_000,
            f"SKYLINE OF {all_min(4)}",
            "LAST 100000 ROWS",
        ),
        (
            "a skyline of 3, updates to 10,000 keys",
            "independent",
            1_000_000,
            4,
            10_000,
            f"SKYLINE OF {all_min(3)}",
            f"LATEST PER ({KEYED})",
        ),
        (
            "the nearest for 500 watchers, last 20,000",
            "independent",
            100_000,
            2,
            20_000,
            f", {WATCHERS} {NEAREST}",
            "LAST 20000 ROWS",
        ),
    ]:
        if not bench.wants(name):
            continue
        write(bench, distribution, rows, dims)
        live, metrics = piped(
            bench, f"EXPLAIN ANALYZE SELECT * FROM stdin {query} EMIT CHANGES {lifetime}"
        )
        setup = [
            "SET datafusion.execution.target_partitions = 1",
            f"CREATE TABLE t AS SELECT * FROM 't.csv' LIMIT {alive}",
        ]
        batch = bench.time(f"SELECT count(*) FROM (SELECT * FROM t {query})", setup, repeats=3)
        row(
            name,
            f"{rows / live.seconds:,.0f}",
            f"{1 / batch.seconds:,.0f}",
            f"{metrics['peak_rows']:,.0f}",
        )


def latency(bench: Bench) -> None:
    sql = "SELECT x FROM stdin ORDER BY x DESC STOP AFTER 1 EMIT CHANGES"
    command = [str(bench.binary), "-q", "--format", "ndjson", "-c", sql]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as shell:
        assert shell.stdin and shell.stdout
        shell.stdin.write(b"x\n")
        waits = []
        for value in range(50):
            time.sleep(0.05)
            start = time.perf_counter()
            shell.stdin.write(b"%d\n" % value)
            while b"+" not in shell.stdout.readline():
                pass
            waits.append(time.perf_counter() - start)
    header("From a line to its change", "The first", "Median of the rest", "Their slowest")
    row("a top 1", *(Timing(wait, "") for wait in (waits[0], median(waits[1:]), max(waits[1:]))))


def run(bench: Bench) -> None:
    if bench.wants("scan"):
        against_a_scan(bench)
    against_recomputing(bench)
    if bench.wants("latency"):
        latency(bench)
