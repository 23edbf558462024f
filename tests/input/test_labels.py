"""Labels decide how rows, columns, blocks, masks, levels and structural zeros are matched."""

import pickle
import warnings

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from grids import quick_for

import fiberwalk as fw

RATERS = "truth,cat,dog,owl\ncat,20,3,2\ndog,4,18,1\nfox,2,1,9\n"
RATERS_LONG = """truth,predicted,count
cat,cat,20
cat,dog,3
cat,owl,2
dog,cat,4
dog,dog,18
dog,owl,1
fox,cat,2
fox,dog,1
fox,owl,9
"""
UNSHARED = pd.DataFrame(
    [[9, 1, 2, 1], [0, 8, 1, 0], [2, 0, 8, 2], [1, 1, 2, 7]], list("ABDE"), list("ACDE")
)
COUNTS = np.array([[9, 4, 3, 1], [3, 8, 5, 1], [2, 4, 7, 2], [1, 1, 2, 9]])
NAMES = list("abcd")
FRAME = pd.DataFrame(COUNTS, NAMES, list("wxyz"))
MASK = pd.DataFrame(np.tri(4, k=-1, dtype=bool), NAMES, list("wxyz"))
DIAGONAL = [fw.QuasiIndependence(), fw.CommonDiagonal(), fw.QuasiSymmetry()]


def pearson(table, model, **options):
    return pytest.approx(fw.fit(table, model, **options).pearson, abs=1e-9)


@pytest.mark.parametrize("form", ["file", "long file", "pandas", "polars"])
def test_raters_with_an_unshared_category(form, tmp_path):
    path = tmp_path / "raters.csv"
    path.write_text(RATERS_LONG if form == "long file" else RATERS)
    readers = {"pandas": lambda path: pd.read_csv(path, index_col=0), "polars": pl.read_csv}
    with warnings.catch_warnings(action="ignore", category=fw.TableNotice):
        table = readers.get(form, fw.read_table)(path)
    with pytest.warns(fw.TableNotice, match='row "fox" has no column.*"owl" has no row') as caught:
        result = fw.conditional_test(table, fw.QuasiIndependence())
    assert [warning.filename for warning in caught] == [__file__]
    assert result.table.notices[-1] == str(caught[0].message)
    assert (result.statistic, result.dof) == (pytest.approx(9.020044, abs=1e-6), 2)
    assert result.pvalue == pytest.approx(0.01539357885, rel=1e-9)


def test_unshared_labels_and_the_advice_to_pair_by_position():
    with pytest.warns(fw.TableNotice, match='"B".*"C".*by position') as caught:
        result = fw.conditional_test(UNSHARED, fw.QuasiIndependence())
    assert result.pvalue == pytest.approx(0.0118660448, rel=1e-8)
    advised = fw.QuasiIndependence(**fw.messages.Message.of(caught[0].message).settings)
    assert fw.fit(UNSHARED, advised).pearson == pearson(UNSHARED.to_numpy(), fw.QuasiIndependence())
    assert pickle.loads(pickle.dumps(advised)) == advised != fw.QuasiIndependence()


@pytest.mark.parametrize(
    "call",
    [
        lambda x: fw.conditional_test(x, DIAGONAL[1], against=DIAGONAL[0], n_samples=10, rng=1),
        lambda x: fw.conditional_test(x, against=DIAGONAL[1], n_samples=10, rng=1),
        lambda x: fw.conditional_tests([x, x], DIAGONAL[0]),
        lambda x: fw.fit(x, fw.CommonBlockDiagonal([1, 1, 2, 2])),
        lambda x: fw.sample(x, DIAGONAL[0], 1),
        lambda x: fw.markov_basis(DIAGONAL[0], x),
    ],
)
def test_the_notice_of_unshared_labels_comes_once(call):
    with pytest.warns(fw.TableNotice, match="by label") as caught:
        call(UNSHARED)
    assert [(w.filename, w.lineno) for w in caught] == [(__file__, call.__code__.co_firstlineno)]


@pytest.mark.filterwarnings("ignore::fiberwalk.TableNotice")
@pytest.mark.parametrize("model", DIAGONAL, ids=repr)
@pytest.mark.parametrize(("rows", "cols"), [("abcd", "dbeca"), ("eadcb", "bdac")])
def test_as_if_padded_but_in_the_tables_own_shape(model, rows, cols):
    rng = np.random.default_rng(len(rows) * len(cols))
    frame = pd.DataFrame(rng.integers(1, 3, (len(rows), len(cols))), list(rows), list(cols))
    frame[frame.index.isin(["e"])] //= 2
    frame.loc[:, frame.columns == "e"] //= 2
    if not isinstance(model, fw.QuasiSymmetry):  # To keep the enumeration short.
        frame //= 2
    every = sorted({*rows, *cols})
    padded = frame.reindex(index=every, columns=every, fill_value=0).to_numpy()
    expected, dof = oracle.fit(padded, model)
    tables, weights = oracle.fiber(padded, model)
    values, observed = (oracle.statistic("pearson", x, expected) for x in (tables, padded))

    result = fw.conditional_test(frame, model, method="exact")
    assert (result.pvalue, result.dof) == (
        pytest.approx(oracle.tail(values, weights, observed)[0]),
        dof,
    )
    own = np.ix_([every.index(r) for r in rows], [every.index(c) for c in cols])
    np.testing.assert_allclose(result.expected_freq, expected[own], atol=1e-9)
    assert list(result.expected_freq.columns) == list(cols)
    fiber = {table[own].tobytes() for table in tables.astype(np.int64)}
    assert {table.tobytes() for table in fw.sample(frame, model, 20, rng=1)} <= fiber


@pytest.mark.filterwarnings("ignore::fiberwalk.TableNotice")
@pytest.mark.parametrize(("rows", "cols"), [("abcd", "dbeca"), ("eadcb", "bdac"), ("abcd", "cdab")])
def test_quasi_symmetry_keeps_its_markov_basis_in_any_order(rows, cols):
    counts = np.random.default_rng(0).integers(1, 3, (len(rows), len(cols)))
    table, model = fw.Table(counts, list(rows), list(cols)), fw.QuasiSymmetry()
    basis = fw.markov_basis(model, table)
    assert basis.counts == {"cycles": 7}
    assert not (model.configuration(table) @ basis.to_array().T).any()
    chain = fw.conditional_test(table, model, method="metropolis", n_samples=20_000, rng=1)
    assert "mirrored" in chain.moves
    exact = fw.conditional_test(table, model, method="exact")
    assert chain.pvalue == pytest.approx(exact.pvalue, abs=5 * chain.stderr + 1e-3)


def test_a_series_of_blocks_with_evenly_spaced_labels():
    frame, blocks = (
        pd.DataFrame(COUNTS, [1, 2, 3, 4], [1, 2, 3, 4]),
        {4: "hi", 3: "lo", 2: "lo", 1: "lo"},
    )
    stepped = pd.Series(list(blocks.values()), range(4, 0, -1))
    result = fw.conditional_test(frame, fw.CommonBlockDiagonal(pd.Series(blocks)), method="exact")
    assert result.pvalue == pytest.approx(0.2321218654, rel=1e-9)
    for given_as in blocks, stepped, xr.DataArray(stepped):
        assert result.statistic == pearson(frame, fw.CommonBlockDiagonal(given_as))


@pytest.mark.parametrize(
    ("labels", "index", "in_order"),
    [
        (None, range(4), "xxyz"),
        (None, range(1, 5), "xxyz"),
        (NAMES, range(4), "xxyz"),
        (NAMES, range(5, 9), "xxyz"),
        ([1, 2, 3, 4], range(4), "xxyz"),
        ([3, 2, 1, 0], range(4), "zyxx"),
        (range(4), [3, 2, 1, 0], "zyxx"),
        (["3", "2", "1", "0"], [0, 1, 2, 3], "zyxx"),
    ],
)
def test_a_numbered_series_goes_by_label_only_if_the_table_has_its_numbers(labels, index, in_order):
    table = COUNTS if labels is None else pd.DataFrame(COUNTS, labels, labels)
    model = fw.BlockDiagonal(pd.Series(list("xxyz"), index))
    assert fw.fit(table, model).pearson == pearson(COUNTS, fw.BlockDiagonal(list(in_order)))


@pytest.mark.parametrize("model", [*DIAGONAL, fw.BlockDiagonal([1, 1, 2, 3])], ids=repr)
@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        (range(4), range(3, -1, -1)),
        ([0, 1, 2, 3], [3, 2, 1, 0]),
        (range(4), list("3210")),
        ([1.0, 2.0, 3.0, 4.0], ["4.0", "3", "02", "1"]),
        (["a", "b", "c", pd.NA], [pd.NA, "c", "b", "a"]),
        (["a", "b", "c", np.nan], [None, "c", "b ", "a"]),
        (pd.date_range("2020-01-01", periods=4), [f"2020-01-0{day}" for day in (4, 3, 2, 1)]),
        (NAMES, [("count", name) for name in "dcba"]),
        (["é", "b", "c", "d"], ["d", "c", "b", "e\u0301"]),
    ],
)
def test_columns_in_reverse(model, rows, cols):
    frame = pd.DataFrame(
        COUNTS[:, ::-1], pd.Index(rows, dtype=object), pd.Index(cols, dtype=object)
    )
    fit = fw.fit(frame, model)
    assert fit.pearson == pearson(COUNTS, model)
    assert fit.table == fw.Table(frame)


def test_a_default_index_against_its_reverse():
    frame = pd.DataFrame(COUNTS[:3, 2::-1], columns=range(2, -1, -1))
    assert fw.fit(frame, DIAGONAL[1]).pearson == pearson(COUNTS[:3, :3], DIAGONAL[1])


@pytest.mark.parametrize(
    ("rows", "cols"),
    [(NAMES, list("wxyz")), (None, [1, 2, 3, 4]), (list("aabc"), list("aabc")), (NAMES, None)],
)
@pytest.mark.parametrize("model", DIAGONAL, ids=repr)
def test_position_holds_where_labels_cannot_decide(model, rows, cols):
    assert fw.fit(pd.DataFrame(COUNTS, rows, cols), model).pearson == pearson(COUNTS, model)


def test_columns_that_r_renamed_keep_their_rows():
    rows, cols = ["Ohio", "New York", "65+", "in"], ["Ohio", "New.York", "X65.", "in."]
    counts = np.array([[9, 1, 2, 1], [3, 8, 1, 5], [2, 4, 8, 2], [1, 1, 2, 7]])
    found = fw.fit(fw.Table(counts[:, ::-1], rows, cols[::-1]), fw.QuasiIndependence())
    assert found.deviance == pytest.approx(fw.fit(counts, fw.QuasiIndependence()).deviance)
    assert not found.table.notices


@pytest.mark.parametrize(
    ("rows", "cols"), [(["O", "B", "A+"], ["O", "B", "A-"]), (["O", "A+", "A-"], ["O", "A.", "B"])]
)
def test_labels_that_r_would_rename_alike_stay_apart(rows, cols):
    with pytest.warns(fw.TableNotice, match=r'"A\+".* no column'):
        fw.fit(fw.Table([[9, 1, 2], [3, 8, 1], [2, 4, 8]], rows, cols), fw.QuasiIndependence())


def test_text_that_is_one_number_spelled_two_ways_stays_two_labels():
    with pytest.warns(fw.TableNotice, match='"1.1" has no column'):
        fw.fit(fw.Table(COUNTS, ["1.1", *"bcd"], ["1.10", *"bcd"]), DIAGONAL[0])


def as_polars(frame):
    return pl.DataFrame({"": list(frame.index)} | {name: frame[name].tolist() for name in frame})


FORMS = {
    "pandas": lambda frame: frame,
    "transposed": lambda frame: frame.T,
    "larger": lambda frame: pd.concat([frame.iloc[:1].set_axis(["more"]), frame]),
    "polars": as_polars,
    "xarray": xr.DataArray,
    "Table": lambda frame: fw.Table(frame.to_numpy(dtype=int), frame.index, frame.columns),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_masks_levels_and_zeros_in_another_order(form):
    def shuffled(frame):
        return form(frame.iloc[[2, 0, 3, 1], [1, 3, 2, 0]])

    plain = MASK.to_numpy()
    assert fw.fit(FRAME, fw.Subtables(shuffled(MASK))).pearson == pearson(
        COUNTS, fw.Subtables(plain)
    )
    mixed = fw.Subtables([shuffled(MASK), np.eye(4)])
    assert fw.fit(FRAME, mixed).pearson == pearson(COUNTS, fw.Subtables([plain, np.eye(4)]))
    levels = MASK + 2 * np.eye(4, dtype=int)
    assert fw.fit(FRAME, fw.Subtables.from_levels(shuffled(levels))).pearson == pearson(
        COUNTS, fw.Subtables.from_levels(levels.to_numpy())
    )
    zeros = fw.fit(FRAME * ~MASK, structural_zeros=shuffled(MASK)).table.structural_zeros
    np.testing.assert_array_equal(zeros, plain)


def test_levels_of_text_with_labels():
    levels = pd.DataFrame(np.where(MASK, "down", None), FRAME.index, FRAME.columns)[::-1]
    levels.iloc[-1, -1] = "far"
    right = pearson(COUNTS, fw.Subtables([MASK.to_numpy(), np.eye(4, k=3)]))
    for model in (
        fw.Subtables.from_levels(levels),
        fw.Subtables.from_levels(levels.to_numpy().tolist(), levels.index, levels.columns),
        fw.Subtables.from_levels(as_polars(levels.fillna("rest"))),
    ):
        assert fw.fit(FRAME, model).pearson == right


def test_a_mask_that_shares_no_label_goes_by_position():
    right = pearson(COUNTS, fw.Subtables(MASK.to_numpy()))
    assert fw.fit(FRAME, fw.Subtables(pd.DataFrame(MASK.to_numpy()))).pearson == right
    assert fw.fit(COUNTS, fw.Subtables(MASK.set_axis([3, 2, 1, 0]))).pearson == right
    assert fw.fit(FRAME, fw.Subtables(MASK.set_axis(list("ABCD")))).pearson == right


def test_a_default_index_takes_a_sorted_mask_by_label():
    mask = pd.DataFrame(MASK.to_numpy())
    fit = fw.fit(pd.DataFrame(COUNTS), fw.Subtables(mask[::-1]))
    assert fit.pearson == pearson(COUNTS, fw.Subtables(mask.to_numpy()))


@pytest.mark.parametrize(
    ("rows", "message"),
    [("abce", 'has no row "d".*by position'), ("baac", 'repeats the label "a"')],
)
def test_a_mask_that_cannot_be_matched(rows, message):
    with pytest.raises(ValueError, match=f"`masks` .*{message}"):
        fw.fit(FRAME, fw.Subtables(MASK.set_axis(list(rows))))
    with pytest.raises(ValueError, match=f"`structural_zeros` .*{message}"):
        fw.fit(FRAME, structural_zeros=MASK.set_axis(list(rows)))


def test_the_map_of_a_symmetric_fit_marks_the_diagonal_where_it_is():
    from matplotlib.figure import Figure

    fit = fw.fit(pd.DataFrame(COUNTS[:, ::-1], NAMES, NAMES[::-1]), fw.QuasiSymmetry())
    ax = fit.plot(Figure().subplots())
    assert not ax.lines
    corners = {tuple(end) for segment in ax.collections[0].get_segments() for end in segment}
    assert (3.5, -0.5) in corners
    assert (-0.5, -0.5) not in corners


def test_in_fiber_goes_by_label():
    assert fw.kernels.in_fiber(FRAME[::-1], FRAME, fw.Independence())


def test_the_text_that_reticulate_makes_of_na():
    for model in (
        fw.BlockDiagonal(["a", "a", "NA", "NA"]),
        fw.Subtables.from_levels(np.where(MASK, "down", "NA")),
    ):
        with pytest.warns(fw.TableNotice, match='"NA".*None'):
            assert len(fw.fit(COUNTS, model).table.notices) == 1
    assert list(fw.fit(COUNTS, fw.BlockDiagonal(["NA", "NA", "EU", None])).effects) == ["NA", "EU"]


MODELS = {
    "independence": lambda parts: fw.Independence(),
    "quasi-independence": lambda parts: fw.QuasiIndependence(),
    "common diagonal": lambda parts: fw.CommonDiagonal(),
    "quasi-symmetry": lambda parts: fw.QuasiSymmetry(),
    "blocks": lambda parts: fw.BlockDiagonal(parts["blocks"]),
    "common blocks": lambda parts: fw.CommonBlockDiagonal(parts["blocks"], parts["other blocks"]),
    "groups": lambda parts: fw.GeneralBlockDiagonal(parts["blocks"], groups=parts["groups"]),
    "masks": lambda parts: fw.Subtables({"u": parts["mask"], "v": parts["other mask"]}),
    "levels": lambda parts: fw.Subtables.from_levels(parts["levels"]),
}
LABELS = [list("abcde"), [0, 1, 2, 3, 4], [0, 10, 20, 30, 40], [1, 2, 3, 4, 5], [*"abcd", None]]


@pytest.mark.filterwarnings("ignore::fiberwalk.TableNotice")
@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("seed", quick_for(range(20), [1]))
def test_shuffling_labelled_parts_changes_no_result(make, seed):
    labels = LABELS[seed % len(LABELS)]
    rng, every = np.random.default_rng(seed), pd.Index(labels, name="kind", dtype=object)
    rows, cols = (every[np.sort(rng.permutation(5)[: rng.integers(3, 6)])] for _ in range(2))

    def frame(values):
        return pd.DataFrame(values, every, every).loc[rows, cols]

    zeros = frame(rng.random((5, 5)) < rng.choice([0, 0.15]))
    shared = rows.intersection(cols, sort=False)[:1]
    blocks = [pd.Series(rng.integers(3, size=5), every) for _ in range(2)]
    blocks[1][shared] = blocks[0][shared]
    sparse = np.bincount(rng.integers(zeros.size, size=11), minlength=zeros.size)
    parts = {
        "table": frame(rng.poisson(6, (5, 5))) * ~zeros,
        "small table": pd.DataFrame(sparse.reshape(zeros.shape), rows, cols) * ~zeros,
        "zeros": zeros,
        "mask": frame(rng.random((5, 5)) < 0.4),
        "other mask": frame(rng.random((5, 5)) < 0.4),
        "levels": frame(rng.integers(3, size=(5, 5))),
        "blocks": blocks[0],
        "other blocks": blocks[1],
        "groups": pd.Series({0: "u", 1: "v", 2: "u"}),
    }
    shuffled = {
        name: part.iloc[tuple(map(rng.permutation, part.shape))] for name, part in parts.items()
    }
    fits, tests = [], []
    for p in parts, shuffled:
        options = {"model": make(p), "structural_zeros": p["zeros"]}
        fits.append(fw.fit(p["table"], **options))
        tests.append(fw.conditional_test(p["small table"], method="exact", **options))
    assert tests[1].pvalue == pytest.approx(tests[0].pvalue, rel=1e-8)
    for first, second in fits, tests:
        assert second.dof == first.dof
        in_order = second.expected_freq.loc[rows, cols]
        np.testing.assert_allclose(in_order, first.expected_freq, atol=1e-8)
