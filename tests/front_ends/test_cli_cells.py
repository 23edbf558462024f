"""`fiberwalk cells`."""

import csv
import json

import numpy as np

import fiberwalk as fw
from fiberwalk._cli import main


def test_the_command_gives_what_python_does(tmp_path, capsys):
    source, output = tmp_path / "table.csv", tmp_path / "cells.csv"
    source.write_text(",=a,b,c\n=a,9,1,2\nb,2,4,3\nc,1,3,4\n")
    flags = ["--model", "quasi-independence", "--json", "--output", str(output)]
    assert main(["cells", str(source), *flags]) == 0
    cells = fw.cell_tests(fw.read_table(source), fw.QuasiIndependence())
    assert json.loads(capsys.readouterr().out) == cells.to_dict()
    with output.open() as file:
        lines = list(csv.DictReader(file))
    assert (lines[1]["row"], lines[1]["column"], lines[1]["count"]) == ("'=a", "b", "1")
    written = [float(line["adjusted_pvalue"] or "nan") for line in lines]
    np.testing.assert_array_equal(written, cells.adjusted_pvalues.ravel())
    assert [line["pvalue_kind"] for line in lines[:2]] == ["", "exact"]


def test_the_file_tells_a_bound_from_a_number(tmp_path):
    source, output = tmp_path / "table.csv", tmp_path / "cells.csv"
    source.write_text("900,1,50\n1,900,50\n50,50,7\n")
    flags = ["--method", "direct", "--samples", "999", "--seed", "1", "--output", str(output)]
    assert main(["cells", str(source), *flags]) == 0
    with output.open() as file:
        first = next(csv.DictReader(file))
    assert (first["pvalue_kind"], first["adjusted_pvalue_kind"]) == ("exact", "proved bound")
    assert float(first["log10_pvalue"]) < -300 < float(first["log10_adjusted_pvalue"]) < -100
