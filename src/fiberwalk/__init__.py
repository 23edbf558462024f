"""Exact conditional tests for two-way contingency tables with block effects."""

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
    "Independence",
    "Model",
    "QuasiIndependence",
    "QuasiSymmetry",
    "Subtables",
    "Table",
]
