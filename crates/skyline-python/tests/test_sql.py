import doctest
import multiprocessing
import os
import signal
import sqlite3
import threading
from pathlib import Path

import datafusion_skyline as sky
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

DOCS = Path(__file__).parents[3] / "docs"
HOTELS = {"name": ["a", "b'", "c"], "price": [80, 120, 150], "rating": [3, 5, 4]}
BEST = "SKYLINE OF price MIN, rating MAX ORDER BY price"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_answer_is_of_the_first_frames_kind(make):
    best = sky.sql(f"SELECT name FROM myHotels {BEST}", myHotels=make(HOTELS))
    assert type(best) is type(make(HOTELS))
    assert pa.table(best).to_pydict() == {"name": ["a", "b'"]}


def test_parameters_stay_values():
    query = "SELECT price FROM t WHERE name <> {} ORDER BY price DESC STOP AFTER {}"
    for text, values in [
        (query.format("$1", "$2"), ["b'", 2]),
        (query.format("$name", "$n"), {"name": "b'", "n": 2}),
    ]:
        assert sky.sql(text, values, t=pa.table(HOTELS))[0].to_pylist() == [150, 80]


def test_files_arrays_and_streams_are_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(pa.table(HOTELS), "h.parquet")
    Path("p.csv").write_text("name;fee\na;1.000,5\nc;200,25\n")
    joined = "SELECT fee FROM 'h.parquet' JOIN 'p.csv' USING (name) SKYLINE OF fee MIN"
    assert sky.sql(joined)[0].to_pylist() == [200.25]
    assert sky.sql("SELECT sum(d1) FROM x", x=np.eye(3))[0].to_pylist() == [1]
    assert len(sky.sql(f"SELECT * FROM s {BEST}", s=pa.table(HOTELS).to_reader())) == 2


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("SELECT * FROM t SKYLINE OF cost MIN", "no column named cost"),
        ("SELECT * FROM t STOP AFTER -1", "STOP AFTER"),
        ("SELECT * FROM 'absent.csv'", "no such file"),
        ("SELECT * FROM t WHERE price > $1", r"\$1"),
    ],
)
def test_errors_carry_our_messages(statement, cause):
    with pytest.raises(sky.SkylineError, match=cause):
        sky.sql(statement, t=pa.table(HOTELS))


def test_another_thread_runs_during_a_query_and_can_interrupt_it():
    endless = "SELECT * FROM skyline_points('independent', 1000000000000, 3) SKYLINE OF d0 MIN"
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        sky.sql(endless)
    assert sky.sql("SELECT 1")[0].to_pylist() == [1]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_query():
    expected = sky.mask(np.eye(2)).tolist()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(sky.mask, [np.eye(2)]).get(60).tolist() == expected


def test_the_manual(monkeypatch):
    monkeypatch.chdir(DOCS / "examples")
    text = (DOCS / "python.md").read_text().replace("```", "\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted and not outcome.failed


def test_a_failed_copy_leaves_the_old_file(tmp_path):
    file = tmp_path / "out.csv"
    sky.sql(f"COPY (SELECT 1 AS x) TO '{file}'")
    with pytest.raises(sky.SkylineError, match="Divide by zero"):
        sky.sql(f"COPY (SELECT 1 / (value - 90000) FROM range(100000)) TO '{file}'")
    assert file.read_text() == "x\n1\n"
    assert list(tmp_path.iterdir()) == [file]


def test_a_column_is_found_in_any_letter_case():
    best = sky.sql("SELECT Price FROM t SKYLINE OF price MIN", t=pa.table({"Price": [2, 1]}))
    assert best.to_pydict() == {"Price": [1]}


def test_awkward_columns_come_back_whole():
    large = pd.DataFrame({"id": pd.array([2**60 + 1, None], dtype="Int64")})
    assert sky.sql("SELECT id FROM t", t=large).equals(large)
    empty = pl.DataFrame({"x": [1], "nothing": [None]})
    assert sky.sql("SELECT * FROM t a, t b", t=empty).rows() == [(1, None, 1, None)]


def test_a_stream_is_pulled_on_the_callers_thread():
    cursor = sqlite3.connect(":memory:").execute("VALUES (3), (1), (2)")

    def batches():
        for (price,) in cursor:
            yield from sky.sql(f"SELECT {price} AS price").to_batches()

    stream = pa.RecordBatchReader.from_batches(pa.schema([("price", pa.int64(), False)]), batches())
    best = sky.sql("SELECT price FROM t SKYLINE OF price MIN", t=stream)
    assert best.to_pydict() == {"price": [1]}


def test_chunks_may_have_different_dictionaries():
    kind = pa.dictionary(pa.int8(), pa.string())
    names = [[str((n + shift) % 100) for n in range(100)] for shift in range(20)]
    table = pa.table(
        {"c": pa.chunked_array([pa.array(own, kind) for own in names]), "x": range(2000)}
    )
    best = sky.sql("SELECT * FROM t SKYLINE OF x MIN, c DIFF", t=table)
    assert (best.num_rows, best.schema.field("c").type) == (100, kind)
    ordered = sky.sql("SELECT * FROM t WHERE x > 0 ORDER BY x", t=table)
    assert ordered.to_pydict() == table.slice(1).to_pydict()
