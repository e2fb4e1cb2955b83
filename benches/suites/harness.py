"""Times the shell and its peers."""

import math
import multiprocessing
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

Points = NDArray[np.float64]
REPEATS = 5
UNITS = {"K": 1e3, "M": 1e6, "B": 1e9, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3}


@dataclass(frozen=True)
class Timing:
    """The fastest of some runs. The answer is the last line printed."""

    seconds: float
    answer: str
    peak_megabytes: float = math.nan

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1000 * self.seconds:.3g} ms"


@dataclass(frozen=True)
class Bench:
    binary: Path
    folder: Path
    only: str
    seed: int
    cap: float

    def wants(self, name: str) -> bool:
        return self.only in name

    def shell(self, statements: Sequence[str], flags: Sequence[str] = ()) -> tuple[str, str, float]:
        """Standard output, standard error, and the peak resident megabytes."""
        commands = [part for statement in statements for part in ("-c", statement)]
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            process = subprocess.Popen(
                [self.binary, "--format", "csv", *flags, *commands],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )
            peak = peak_until_exit(process)
            out.seek(0)
            err.seek(0)
            if process.returncode:
                raise SystemExit(f"{statements[-1]}\n{err.read()[-600:]}")
            return out.read(), err.read(), peak

    def time(
        self, sql: str, setup: Sequence[str] = (), flags: Sequence[str] = (), repeats: int = REPEATS
    ) -> Timing:
        out, err, peak = self.shell([*setup, *[sql] * repeats], flags)
        return Timing(min(self.elapsed(err)[-repeats:]), out.splitlines()[-1], peak)

    @staticmethod
    def elapsed(err: str) -> list[float]:
        return [float(text) for text in re.findall(r"Elapsed ([\d.]+) seconds", err)]

    def counters(self, sql: str, setup: Sequence[str] = ()) -> dict[str, float]:
        """The metrics of EXPLAIN ANALYZE, summed over the operators."""
        out, _, _ = self.shell([*setup, f"EXPLAIN ANALYZE {sql}"])
        return self.metrics(out)

    @staticmethod
    def metrics(out: str) -> dict[str, float]:
        totals: dict[str, float] = {}
        for name, number, unit in re.findall(r"(\w+)=([\d.]+) ?(\w*)[,\]]", out):
            totals[name] = totals.get(name, 0) + float(number) * UNITS.get(unit, 1)
        return totals

    def generator(self, distribution: str, rows: int, dims: int) -> str:
        return f"skyline_points('{distribution}', {rows}, {dims}, {self.seed})"

    def points(self, distribution: str, rows: int, dims: int) -> Points:
        source = self.generator(distribution, rows, dims)
        self.shell([f"COPY (SELECT * FROM {source}) TO 'points.parquet'"])
        return np.column_stack(pq.read_table(self.folder / "points.parquet").columns)

    def load(self, name: str, columns: Mapping[str, object]) -> str:
        """The statement that makes `columns` a table in memory."""
        pq.write_table(pa.table(dict(columns)), self.folder / f"{name}.parquet")
        return f"CREATE TABLE {name} AS SELECT * FROM '{name}.parquet'"

    def capped(self, prepare: Callable[[], Callable[[], object]]) -> Timing | None:
        """Times what `prepare` returns, in a process of its own. None if it ran out of time."""
        context = multiprocessing.get_context("spawn")
        with context.Pool(1) as pool:
            try:
                return pool.apply_async(time_prepared, (prepare,)).get(self.cap)
            except multiprocessing.TimeoutError:
                return None


def peak_until_exit(process: subprocess.Popen[Any]) -> float:
    """In megabytes. A child's own rusage starts at its parent's size, so this polls the kernel."""
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, resident_peak(process.pid))
        time.sleep(0.05)
    return peak


def resident_peak(pid: int) -> float:
    status = Path(f"/proc/{pid}/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if os.access(status, os.R_OK) else None
    return int(found[1]) / 1024 if found else 0.0


def time_prepared(prepare: Callable[[], Callable[[], object]]) -> Timing:
    return time_peer(prepare())


def time_peer(run: Callable[[], object], patience: float = 3) -> Timing:
    timings: list[Timing] = []
    while len(timings) < REPEATS and sum(timing.seconds for timing in timings) < patience:
        start = time.perf_counter()
        answer = run()
        timings.append(Timing(time.perf_counter() - start, str(answer)))
    return min(timings, key=lambda timing: timing.seconds)


def columns_of(points: Points, prefix: str = "d") -> dict[str, Points]:
    return {f"{prefix}{dim}": points[:, dim] for dim in range(points.shape[1])}


def all_min(dims: int, prefix: str = "d") -> str:
    return ", ".join(f"{prefix}{dim} MIN" for dim in range(dims))


def count_skyline(clause: str, table: str = "t") -> str:
    return f"SELECT count(*) FROM (SELECT * FROM {table} SKYLINE OF {clause})"


def agree(name: str, *timings: Timing | None) -> None:
    answers = {timing.answer for timing in timings if timing}
    if len(answers) > 1:
        raise SystemExit(f"{name}: the answers differ: {answers}")


# A table's header waits for its first row, which `--only` may leave out.
pending_header: list[str] = []


def header(*cells: str) -> None:
    pending_header[:] = cells


def row(*cells: object) -> None:
    if pending_header:
        print("\n|", " | ".join(pending_header), "|\n" + "|---" * len(pending_header) + "|")
        pending_header.clear()
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ratio(above: Timing, below: Timing) -> str:
    times = above.seconds / below.seconds
    return f"{times:,.0f}×" if times >= 100 else f"{times:.3g}×"
