"""Programs written against a release keep working, and its files keep their form.

Each record, such as the one in 0.1.0/, was written by that release. Today's may add to it.
"""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from release_record import arguments, record

import fiberwalk as fw

HERE = Path(__file__).parent
RELEASES = "0.1.0", "0.2.0"
# Files of results, which may gain columns at their end.
RESULTS = "cells.csv", "screen.csv"
ROUNDED = "expected.csv", "expected-bare.csv", "residuals.csv", *RESULTS
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def released(release, section):
    return json.loads((HERE / release / f"{section}.json").read_text())


def entries(section):
    return [(release, name) for release in RELEASES for name in released(release, section)]


def written(rounded):
    paths = [path for release in RELEASES for path in sorted((HERE / release / "files").iterdir())]
    chosen = [path for path in paths if (path.name in ROUNDED) == rounded]
    return [pytest.param(path, id=f"{path.parts[-3]}-{path.name}") for path in chosen]


@pytest.fixture(scope="module")
def today():
    interface, files = record()
    return interface | {"files": files}


def broken_calls(old, new):
    """Why a call that suits the arguments `old` could fail with `new`, or mean something else."""
    by_name = {argument["name"]: argument for argument in new}
    for place, before in enumerate(old):
        name = before["name"]
        now = by_name.pop(name, None)
        if now is None:
            yield f"{name} is gone"
            continue
        if now["kind"] not in (before["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {now['kind']}"
        if before["kind"] in POSITIONAL and new.index(now) != place:
            yield f"{name} has moved"
        if "default" in before and now.get("default") != before["default"]:
            yield f"{name} has another default"
    for name, added in by_name.items():
        if "default" not in added and not added["kind"].startswith("VAR_"):
            yield f"{name} is new, and has no default"


def broken_entries(old, new):
    """The same for a set of names, each a function, a class or a field."""
    for name, before in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        if "kind" in before and now.get("kind") != before["kind"]:
            yield f"{name} is no longer of kind {before['kind']}"
        for ancestor in set(before.get("ancestors", ())) - set(now.get("ancestors", ())):
            yield f"{name} is no longer a {ancestor}"
        if "arguments" in before:
            for fault in broken_calls(before["arguments"], now["arguments"]):
                yield f"{name}: {fault}"


def broken_json(old, new, path=""):
    """Where the outline `new` lacks a key of `old`, or holds another type. Null fits any."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, item in old.items():
            yield from broken_json(item, new.get(key, "missing"), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(new) >= len(old):
        for before, now in zip(old, new, strict=False):
            yield from broken_json(before, now, f"{path}/0")
    elif new == "missing" or old not in (new, "NoneType"):
        yield f"{path} was {old}, and is {new}"


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_arguments(release, today):
    assert not list(broken_entries(released(release, "names"), today["names"]))


@pytest.mark.parametrize("release", RELEASES)
def test_what_cython_can_cimport(release, today):
    assert released(release, "cython").items() <= today["cython"].items()


@pytest.mark.parametrize(("release", "name"), entries("members"))
def test_fields_and_methods(release, name, today):
    assert not list(broken_entries(released(release, "members")[name], today["members"][name]))


@pytest.mark.parametrize(("release", "source"), entries("json"))
def test_json_keys(release, source, today):
    assert not list(broken_json(released(release, "json")[source], today["json"][source]))


@pytest.mark.parametrize(("release", "command"), entries("flags"))
def test_flags(release, command, today):
    old, new = released(release, "flags")[command], today["flags"][command]
    for flag, before in old.items():
        now = new[flag]
        assert now["takes_value"] == before["takes_value"], flag
        assert now["default"] == before["default"], flag
        assert now["repeats"] == before["repeats"], flag
        if now["choices"] is not None:
            assert before["choices"] is not None, flag
            assert set(now["choices"]) >= set(before["choices"]), flag
    for flag, now in new.items():
        assert not now["required"] or old[flag]["required"], flag


@pytest.mark.parametrize("path", written(rounded=False))
def test_written_files_are_the_same(path, today):
    assert today["files"][path.name] == path.read_bytes()


@pytest.mark.parametrize("path", written(rounded=True))
def test_written_numbers_are_the_same_but_for_rounding(path, today):
    def cells(content):
        """Quoted cells as text, and the others as numbers."""
        return list(csv.reader(io.StringIO(content.decode()), quoting=csv.QUOTE_NONNUMERIC))

    old, new = cells(path.read_bytes()), cells(today["files"][path.name])
    if path.name in RESULTS:
        new = [line[: len(old[0])] for line in new]
    for before, now in zip(old, new, strict=True):
        assert now == [c if isinstance(c, str) else pytest.approx(c, abs=1e-9) for c in before]


@pytest.mark.parametrize("release", RELEASES)
def test_stored_tables_and_blocks_still_open(release):
    files = HERE / release / "files"
    for name, original in [
        ("school.csv", fw.datasets.school_clothing()),
        ("royal.csv", fw.datasets.royal_birthdays()),
    ]:
        table = fw.read_table(files / name)
        assert np.array_equal(table.counts, original.counts)
        assert (table.row_labels, table.col_labels) == (original.row_labels, original.col_labels)
    seasons = fw.read_blocks(files / "seasons.csv")
    assert (len(seasons), seasons["Dec"], seasons["Mar"]) == (12, "winter", "spring")


@pytest.mark.parametrize(
    ("name", "model", "shape"),
    [
        ("change-point.mar", fw.ChangePoint([(1, 1), (2, 3)]), (3, 4)),
        ("common-diagonal.mar", fw.CommonDiagonal(), (4, 4)),
        ("quasi-symmetry.mar", fw.QuasiSymmetry(), (4, 4)),
    ],
)
@pytest.mark.parametrize("release", RELEASES)
def test_stored_moves_still_open(release, name, model, shape):
    walk = fw.metropolis(np.full(shape, 3), HERE / release / "files" / name, 1, rng=1)
    moves = walk.moves.toarray() if hasattr(walk.moves, "toarray") else walk.moves
    assert np.array_equal(moves.T, fw.markov_basis(model, shape).to_array())


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a=0, b=1, d=3, c=2, **more: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b is now KEYWORD_ONLY"]),
        (lambda a, b=2, *, c: None, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new, and has no default"]),
    ],
)
def test_a_break_is_told_from_an_addition(changed, faults):
    old = arguments(lambda a, b=1, *, c=2: None)
    assert list(broken_calls(old, arguments(changed))) == faults


def test_a_lost_key_is_told_from_a_new_one():
    old = {"a": [{"b": "number"}], "c": "NoneType"}
    assert not list(broken_json(old, {"a": [{"b": "number", "new": "str"}], "c": "str"}))
    assert len(list(broken_json(old, {"a": [{"b": "str"}]}))) == 2
