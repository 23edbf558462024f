"""Exact conditional tests for two-way contingency tables with block effects."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from fiberwalk import compat, datasets, kernels, messages
    from fiberwalk._data.files.messages import TableFileError
    from fiberwalk._data.files.read import read_blocks, read_cells, read_table, read_tables
    from fiberwalk._data.notices import TableNotice
    from fiberwalk._data.strata import Strata
    from fiberwalk._data.table import Table
    from fiberwalk._model.base import Model
    from fiberwalk._model.basis.basis import MarkovBasis
    from fiberwalk._model.basis.groebner import GroebnerBasis, groebner_basis
    from fiberwalk._model.basis.markov import markov_basis
    from fiberwalk._model.basis.one_subtable import basic_moves_suffice
    from fiberwalk._model.blocks import BlockDiagonal, CommonBlockDiagonal, GeneralBlockDiagonal
    from fiberwalk._model.models import (
        ChangePoint,
        CommonDiagonal,
        Independence,
        QuasiIndependence,
        QuasiSymmetry,
    )
    from fiberwalk._model.subtables import Subtables
    from fiberwalk._questions.batch import FailedTableWarning
    from fiberwalk._questions.cells.call import cell_tests
    from fiberwalk._questions.cells.result import CellTests
    from fiberwalk._questions.conditional.call import conditional_test
    from fiberwalk._questions.conditional.result import MixingWarning, Result, ScanResult
    from fiberwalk._questions.effect.call import effect_test, trend_test
    from fiberwalk._questions.effect.result import EffectResult
    from fiberwalk._questions.fit.call import fit
    from fiberwalk._questions.fit.result import Fit
    from fiberwalk._questions.many import Failure, conditional_tests
    from fiberwalk._questions.metropolis import Walk, metropolis
    from fiberwalk._questions.sample import sample
    from fiberwalk._questions.scan import scan_change_point
    from fiberwalk._questions.screen.call import screen
    from fiberwalk._questions.screen.result import ScreenResult

__version__ = "0.2.0"

__all__ = [
    "BlockDiagonal",
    "CellTests",
    "ChangePoint",
    "CommonBlockDiagonal",
    "CommonDiagonal",
    "EffectResult",
    "FailedTableWarning",
    "Failure",
    "Fit",
    "GeneralBlockDiagonal",
    "GroebnerBasis",
    "Independence",
    "MarkovBasis",
    "MixingWarning",
    "Model",
    "QuasiIndependence",
    "QuasiSymmetry",
    "Result",
    "ScanResult",
    "ScreenResult",
    "Strata",
    "Subtables",
    "Table",
    "TableFileError",
    "TableNotice",
    "Walk",
    "basic_moves_suffice",
    "cell_tests",
    "compat",
    "conditional_test",
    "conditional_tests",
    "datasets",
    "effect_test",
    "fit",
    "groebner_basis",
    "kernels",
    "markov_basis",
    "messages",
    "metropolis",
    "read_blocks",
    "read_cells",
    "read_table",
    "read_tables",
    "sample",
    "scan_change_point",
    "screen",
    "trend_test",
]

# Each name is imported on first use, so that a script pays only for the parts that it calls.
_HOMES = {
    "_questions.cells.call": "cell_tests",
    "_questions.conditional.call": "conditional_test",
    "_questions.effect.call": "effect_test trend_test",
    "_questions.fit.call": "fit",
    "_questions.batch": "FailedTableWarning",
    "_questions.many": "Failure conditional_tests",
    "_questions.metropolis": "Walk metropolis",
    "_questions.sample": "sample",
    "_questions.scan": "scan_change_point",
    "_questions.screen.call": "screen",
    "_model.basis.basis": "MarkovBasis",
    "_model.basis.groebner": "GroebnerBasis groebner_basis",
    "_model.basis.markov": "markov_basis",
    "_model.basis.one_subtable": "basic_moves_suffice",
    "_data.files.messages": "TableFileError",
    "_data.files.read": "read_blocks read_cells read_table read_tables",
    "_model.base": "Model",
    "_model.blocks": "BlockDiagonal CommonBlockDiagonal GeneralBlockDiagonal",
    "_model.models": "ChangePoint CommonDiagonal Independence QuasiIndependence QuasiSymmetry",
    "_model.subtables": "Subtables",
    "_questions.cells.result": "CellTests",
    "_questions.effect.result": "EffectResult",
    "_questions.fit.result": "Fit",
    "_questions.conditional.result": "MixingWarning Result ScanResult",
    "_questions.screen.result": "ScreenResult",
    "_data.notices": "TableNotice",
    "_data.strata": "Strata",
    "_data.table": "Table",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module 'fiberwalk' has no attribute {name!r}")
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_importlib.import_module(f"fiberwalk.{module}"), name)
            return globals()[name]
    return _importlib.import_module(f"fiberwalk.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
