"""Exact conditional tests for two-way contingency tables with block effects."""

import importlib as _importlib
import typing as _typing

__version__ = "0.2.0"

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
_MODULES = "compat", "datasets", "kernels", "messages"
_PUBLIC = sorted([*_MODULES, *" ".join(_HOMES.values()).split()])

# Editors and type checkers read these imports, which are never run.
if _typing.TYPE_CHECKING:
    from fiberwalk import compat as compat
    from fiberwalk import datasets as datasets
    from fiberwalk import kernels as kernels
    from fiberwalk import messages as messages
    from fiberwalk._data.files.messages import TableFileError as TableFileError
    from fiberwalk._data.files.read import read_blocks as read_blocks
    from fiberwalk._data.files.read import read_cells as read_cells
    from fiberwalk._data.files.read import read_table as read_table
    from fiberwalk._data.files.read import read_tables as read_tables
    from fiberwalk._data.notices import TableNotice as TableNotice
    from fiberwalk._data.strata import Strata as Strata
    from fiberwalk._data.table import Table as Table
    from fiberwalk._model.base import Model as Model
    from fiberwalk._model.basis.basis import MarkovBasis as MarkovBasis
    from fiberwalk._model.basis.groebner import GroebnerBasis as GroebnerBasis
    from fiberwalk._model.basis.groebner import groebner_basis as groebner_basis
    from fiberwalk._model.basis.markov import markov_basis as markov_basis
    from fiberwalk._model.basis.one_subtable import basic_moves_suffice as basic_moves_suffice
    from fiberwalk._model.blocks import BlockDiagonal as BlockDiagonal
    from fiberwalk._model.blocks import CommonBlockDiagonal as CommonBlockDiagonal
    from fiberwalk._model.blocks import GeneralBlockDiagonal as GeneralBlockDiagonal
    from fiberwalk._model.models import ChangePoint as ChangePoint
    from fiberwalk._model.models import CommonDiagonal as CommonDiagonal
    from fiberwalk._model.models import Independence as Independence
    from fiberwalk._model.models import QuasiIndependence as QuasiIndependence
    from fiberwalk._model.models import QuasiSymmetry as QuasiSymmetry
    from fiberwalk._model.subtables import Subtables as Subtables
    from fiberwalk._questions.batch import FailedTableWarning as FailedTableWarning
    from fiberwalk._questions.cells.call import cell_tests as cell_tests
    from fiberwalk._questions.cells.result import CellTests as CellTests
    from fiberwalk._questions.conditional.call import conditional_test as conditional_test
    from fiberwalk._questions.conditional.result import MixingWarning as MixingWarning
    from fiberwalk._questions.conditional.result import Result as Result
    from fiberwalk._questions.conditional.result import ScanResult as ScanResult
    from fiberwalk._questions.effect.call import effect_test as effect_test
    from fiberwalk._questions.effect.call import trend_test as trend_test
    from fiberwalk._questions.effect.result import EffectResult as EffectResult
    from fiberwalk._questions.fit.call import fit as fit
    from fiberwalk._questions.fit.result import Fit as Fit
    from fiberwalk._questions.many import Failure as Failure
    from fiberwalk._questions.many import conditional_tests as conditional_tests
    from fiberwalk._questions.metropolis import Walk as Walk
    from fiberwalk._questions.metropolis import metropolis as metropolis
    from fiberwalk._questions.sample import sample as sample
    from fiberwalk._questions.scan import scan_change_point as scan_change_point
    from fiberwalk._questions.screen.call import screen as screen
    from fiberwalk._questions.screen.result import ScreenResult as ScreenResult
else:
    __all__ = _PUBLIC


def __getattr__(name: str) -> _typing.Any:
    if name in _MODULES:
        return _importlib.import_module(f"fiberwalk.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_importlib.import_module(f"fiberwalk.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'fiberwalk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_PUBLIC, "__version__"]
