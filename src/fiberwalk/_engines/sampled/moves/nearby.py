"""A few tables of a fiber, found without any set-up."""

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import fixed_stream
from fiberwalk._engines.sampled.moves.items import on_whole_table, relay_layout, sparse_layout
from fiberwalk._engines.sampled.moves.proposals import table_proposal
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.lattice import NoBasisError
from fiberwalk._native.core.scorers import Keeper
from fiberwalk._native.sampled.chains import Chain, HeatBath
from fiberwalk._native.sampled.items import ItemChain, ItemMoves
from fiberwalk._types import Ints


def nearby_tables(fiber: Fiber, count: int) -> Ints:
    """Some tables of the fiber, always the same ones. They follow no particular law."""
    tables = np.repeat(fiber.table[None], count, axis=0)
    if fiber.dof:
        chain = _some_chain(fiber)
        chain.run(Keeper(tables.reshape(count, -1)), np.empty(count), Control().stop)
    return tables


def _some_chain(fiber: Fiber) -> Chain:
    layout, table = sparse_layout(fiber), fiber.table.flatten()
    if layout is None:
        try:
            moves = table_proposal(fiber).recipe.make()
            return HeatBath(table, moves, fixed_stream(), min(4 * fiber.dof, 2000))
        except NoBasisError as error:
            try:
                layout = relay_layout(on_whole_table(fiber))
            except OutOfReachError:
                raise error from None
    return ItemChain(table, ItemMoves(layout), fixed_stream(), layout.steps)
