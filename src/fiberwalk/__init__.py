"""Exact conditional tests for two-way contingency tables with block effects."""

from fiberwalk._basis.basis import MarkovBasis
from fiberwalk._basis.groebner import GroebnerBasis, groebner_basis
from fiberwalk._basis.markov import markov_basis
from fiberwalk._basis.one_subtable import basic_moves_suffice
from fiberwalk._model.base import Model
from fiberwalk._model.blocks import BlockDiagonal, CommonBlockDiagonal, GeneralBlockDiagonal
from fiberwalk._model.models import (
    ChangePoint,
    CommonDiagonal,
    Independence,
    QuasiIndependence,
    QuasiSymmetry,
)
from fiberwalk._model.subtables import Subtables
from fiberwalk._table.table import Table

__version__ = "0.1.0"

__all__ = [
    "BlockDiagonal",
    "ChangePoint",
    "CommonBlockDiagonal",
    "CommonDiagonal",
    "GeneralBlockDiagonal",
    "GroebnerBasis",
    "Independence",
    "MarkovBasis",
    "Model",
    "QuasiIndependence",
    "QuasiSymmetry",
    "Subtables",
    "Table",
    "basic_moves_suffice",
    "groebner_basis",
    "markov_basis",
]
