import datafusion_skyline as sky
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

KINDS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "table": pa.table,
    "batch": pa.record_batch,
}


def levels_by_peeling(points, groups):
    beats = (points[:, None] <= points).all(axis=2) & (points[:, None] < points).any(axis=2)
    beats &= groups[:, None] == groups
    level = np.zeros(len(points), dtype=int)
    while not level.all():
        level[(level == 0) & ~beats[level == 0].any(axis=0)] = level.max() + 1
    return level


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [*KINDS, "numpy"])
def test_each_kind_agrees_with_comparing_all_pairs(kind, seed):
    data = np.random.default_rng(seed).integers(6, size=(300, 4))
    if kind == "numpy":
        frame, names = data, range(4)
    else:
        names = ["Price", 'a "b".c', "position", "x; DROP TABLE frame"]
        frame = KINDS[kind](dict(zip(names, data.T, strict=True)))
    roles = {"min": [names[0], names[1]], "max": names[2], "by": [names[3]]}
    expected = levels_by_peeling(data[:, :3] * [1, 1, -1], data[:, 3])

    best = sky.skyline(frame, **roles)
    assert type(best) is type(frame)
    rows = best if kind == "numpy" else np.column_stack([best[name] for name in names])
    assert rows.tolist() == data[expected == 1].tolist()
    assert np.array(sky.levels(frame, **roles)).tolist() == expected.tolist()
    assert np.array(sky.mask(frame, **roles)).tolist() == (expected == 1).tolist()
    firsts = np.isin(np.arange(300), np.unique(data, axis=0, return_index=True)[1])
    kept = np.array(sky.mask(frame, **roles, distinct=True))
    assert kept.tolist() == (firsts & (expected == 1)).tolist()


def test_a_pandas_index_and_columns_of_any_objects_are_kept():
    frame = pd.DataFrame({7: [2, 3, 1], "y": [1, 3, 2], "z": [{}, 1, "a"]}, index=["k", "k", "j"])
    pd.testing.assert_frame_equal(sky.skyline(frame, min=[7, "y"]), frame.iloc[[0, 2]])
    assert sky.mask(frame, min=7).index.equals(frame.index)
    assert sky.levels(frame, min=7).index.equals(frame.index)


def test_every_layout_of_an_array_gives_one_answer():
    points = np.random.default_rng(0).random((10_000, 3))
    expected = (
        points[:, 0]
        == np.minimum.accumulate(points[np.argsort(points[:, 1]), 0])[
            np.argsort(np.argsort(points[:, 1]))
        ]
    )
    wide = np.column_stack([points] * 3)
    for array in (points, np.asfortranarray(points), points.astype(">f8"), wide):
        assert sky.mask(array, min=[0, 1]).tolist() == expected.tolist()
    assert sky.mask(points[::-1, :2]).tolist() == expected[::-1].tolist()
    records = np.rec.fromarrays(points.T, names="a,b,c")
    assert sky.mask(records, min=["a", "b"]).tolist() == expected.tolist()


def test_missing_values_follow_the_rule():
    array = np.array([[1, np.nan], [2, 2], [0, 5]])
    masked = np.ma.masked_equal([[1, 9], [2, 2], [0, 5]], 9)
    for frame in (array, masked, pd.DataFrame(array), pl.DataFrame(array).fill_nan(None)):
        assert list(sky.mask(frame, nulls="last")) == [False, True, True]
        assert list(sky.mask(frame, nulls="first")) == [True, False, True]
        with pytest.warns(sky.SkylineWarning, match="NULL"):
            assert list(sky.mask(frame)) == [False, False, True]


def test_ordered_categories_compare_by_their_order():
    order, values = ["low", "mid", "high"], ["mid", "high", "low"]
    for frame in (
        pd.DataFrame({"g": pd.Categorical(values, order, ordered=True)}),
        pl.DataFrame({"g": pl.Series(values, dtype=pl.Enum(order))}),
    ):
        assert list(sky.levels(frame, max="g")) == [2, 1, 3]


def test_no_rows_give_no_rows():
    assert sky.skyline(np.empty((0, 2))).shape == (0, 2)
    assert sky.levels(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("frame", "options", "error", "cause"),
    [
        ([[1, 2]], {}, TypeError, "found list"),
        (np.zeros(3), {}, ValueError, "shape"),
        (np.zeros((3, 0)), {}, ValueError, "no column"),
        (np.zeros((3, 2)), {"min": 2}, KeyError, "no column named 2"),
        (np.zeros((3, 2)), {"nulls": "last; --"}, ValueError, "nulls is"),
        (np.array([[np.nan]]), {}, sky.SkylineError, "holds a NULL"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, ValueError, "several columns"),
    ],
)
def test_bad_input_is_named(frame, options, error, cause):
    with pytest.raises(error, match=cause):
        sky.levels(frame, **options)


@pytest.mark.parametrize("make", [pa.table, pa.record_batch])
def test_string_views_can_be_returned(make):
    frame = make({"name": pa.array(["a", "b", "c"], pa.string_view()), "x": [1, 2, 1]})
    best = sky.skyline(frame, min="x")
    assert type(best) is type(frame)
    assert best.to_pydict() == {"name": ["a", "c"], "x": [1, 1]}


def test_bins_compare_by_their_order():
    frame = pd.DataFrame({"bin": pd.cut([15, 3, 4, 99], [0, 5, 20])})
    assert sky.mask(frame, min="bin", nulls="last").tolist() == [False, True, True, False]


def test_what_could_be_misread_is_refused():
    for columns in (True, [True, False], {0: "max"}):
        with pytest.raises(TypeError, match="a column's name"):
            sky.skyline(np.eye(2), min=columns)
    chunks = [
        pa.DictionaryArray.from_arrays([0], names, ordered=True) for names in (["good"], ["bad"])
    ]
    with pytest.raises(ValueError, match="different categories"):
        sky.skyline(pa.table({"grade": pa.chunked_array(chunks)}))
