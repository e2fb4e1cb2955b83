"""Queries under a memory limit, and how soon they heed Ctrl-C."""

import signal
import subprocess
import time

from .harness import Bench, agree, all_min, count_skyline, header, ratio, row

LIMIT = ["--memory-limit", "200M"]


def cases(bench: Bench) -> dict[str, tuple[str, str]]:
    """Each is the rows of the file `t.parquet`, and a query on it."""
    points = bench.generator
    line = f"SELECT d0, -d0 AS d1 FROM {points('independent', 20_000_000, 1)}"
    square, cube = (points("independent", 20_000_000, dims) for dims in (2, 3))
    whole = f"SELECT floor(d0 * 1e12) AS d0, floor(d1 * 1e12) AS d1 FROM {square}"
    plane = f"SELECT *, -d0 - d1 AS d2 FROM ({whole})"
    keyed = f"SELECT d0, d1, CAST(d2 * 5e6 AS BIGINT) AS k FROM {cube}"
    pairs = "SELECT k FROM t a JOIN t b USING (k) SKYLINE OF a.d0 MIN, b.d1 MIN"
    joined = f"SELECT count(*) FROM ({pairs})"
    ordered = "SELECT * FROM t ORDER BY k, d0 STOP AFTER 100%"
    numbered = f"SELECT max(n * d0) FROM (SELECT d0, row_number() OVER () AS n FROM ({ordered}))"
    text = "repeat(md5(CAST(d1 AS VARCHAR)), 30)"
    few, fewer = points("independent", 2_000_000, 2), points("independent", 1_000_000, 2)
    nested = f"named_struct('pages', [arrow_cast({text}, 'Utf8View')])"
    category = "arrow_cast(md5(CAST(floor(d1 * 1e5) AS VARCHAR)), 'Dictionary(Int32, Utf8)')"
    first = "SELECT max({}) FROM (SELECT * FROM t ORDER BY d0 STOP AFTER 3000)"
    return {
        "the first 3,000 of 2M texts of 1 kB": (
            f"SELECT d0, {text} AS body FROM {few}",
            first.format("length(body)"),
        ),
        "the same, as views in a list in a struct": (
            f"SELECT d0, {nested} AS body FROM {few}",
            first.format("length(body.pages[1])"),
        ),
        "a 200-skyband of 2M texts of 1 kB": (
            f"SELECT *, {text} AS body FROM {few}",
            f"SELECT sum(length(body)) FROM (SELECT * FROM t SKYLINE OF {all_min(2)} SKYBAND 200)",
        ),
        "1M rows in 100,000 dictionary groups": (
            f"SELECT d0, {category} AS c FROM {fewer}",
            count_skyline("d0 MIN, c DIFF"),
        ),
        "20M × 2, all on the skyline": (line, count_skyline(all_min(2))),
        "20M × 3, all on the skyline": (plane, count_skyline(all_min(3))),
        "20M × 2 in 5M DIFF groups": (keyed, count_skyline("d0 MIN, d1 MIN, k DIFF")),
        "5M × 6, anticorrelated": (
            f"SELECT * FROM {points('anticorrelated', 5_000_000, 6)}",
            count_skyline(all_min(6)),
        ),
        "a join of 5M rows a side": (f"{keyed} LIMIT 5000000", joined),
        "a sort of 20M rows": (
            keyed,
            numbered,
        ),
    }


def run(bench: Bench) -> None:
    header("Case", "No limit", "200M", "Ratio", "Peak memory at 200M", "Slowest exit after Ctrl-C")
    for name, (rows, sql) in cases(bench).items():
        if not bench.wants(name):
            continue
        bench.shell([f"COPY ({rows}) TO 't.parquet' OPTIONS ('format.compression' 'uncompressed')"])
        free, tight = (
            bench.time(sql, flags=["t.parquet", *flags], repeats=1) for flags in ([], LIMIT)
        )
        agree(name, free, tight)
        waits = [interrupted(bench, sql, [], share * free.seconds) for share in (0.3, 0.5, 0.7)]
        waits.append(interrupted(bench, sql, LIMIT, 0.4 * tight.seconds))
        row(
            name,
            free,
            tight,
            ratio(tight, free),
            f"{tight.peak_megabytes:.0f} MB",
            f"{1000 * max(waits):.0f} ms",
        )


def interrupted(bench: Bench, sql: str, flags: list[str], after: float) -> float:
    """Seconds from the signal to the end of the process, which waits for its kernels."""
    command = [str(bench.binary), "t.parquet", *flags, "-c", sql]
    with subprocess.Popen(
        command,
        cwd=bench.folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        time.sleep(after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        return time.perf_counter() - start
