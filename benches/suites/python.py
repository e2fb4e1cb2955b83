"""The Python package on a NumPy array, conversion included."""

from functools import partial

import datafusion_skyline
import moocore
import numpy as np

from .harness import Bench, header, ratio, row, time_peer

CASES = [
    ("independent", 10_000_000, 2),
    ("independent", 10_000_000, 4),
    ("correlated", 1_000_000, 6),
    ("anticorrelated", 1_000_000, 2),
    ("anticorrelated", 1_000_000, 3),
    ("anticorrelated", 1_000_000, 4),
    ("anticorrelated", 1_000_000, 6),
    ("independent", 1_000_000, 8),
    ("anticorrelated", 1_000_000, 8),
    ("independent", 1_000_000, 12),
]


def run(bench: Bench) -> None:
    header("Data", "skyline()", "moocore ÷ ours")
    for distribution, rows, dims in CASES:
        if not bench.wants(name := f"{distribution} {rows:,} × {dims}"):
            continue
        points = bench.points(distribution, rows, dims)
        ours = time_peer(partial(datafusion_skyline.skyline, points))
        is_kept = partial(moocore.is_nondominated, points, keep_weakly=True)
        theirs = time_peer(is_kept)
        if not np.array_equal(points[is_kept()], datafusion_skyline.skyline(points)):
            raise SystemExit(f"{name}: the answers differ")
        row(name, ours, ratio(theirs, ours))
