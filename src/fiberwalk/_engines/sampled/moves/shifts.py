"""Extra moves for a tilted chain: the basic moves that shift S the most.

A model's own moves are spread over all its cells, while the variance of S may lie in a few. These
depend on the fit alone, so mixing them in leaves the chain valid.
"""

from dataclasses import replace

import numpy as np

from fiberwalk._core.law.tilted import Scored
from fiberwalk._engines.sampled.moves.proposals import Proposal, Recipe, listed
from fiberwalk._native.sampled.moves import Mixture

_MOST_CANDIDATES, _SHARE = 200_000, 0.4
_SIGNS = np.array([1, 1, -1, -1])


def with_shifts(proposal: Proposal, scored: Scored, tilt: float) -> Proposal:
    from scipy.sparse import csr_array

    fit, design, free = scored.fit(tilt), scored.fiber.design, scored.free.ravel()
    means, width = fit.fiber.expected.ravel(), scored.free.shape[1]
    rng, count = np.random.default_rng(0), min(40 * len(free), _MOST_CANDIDATES)
    # One cell is drawn by its share of the variance of S, and the opposite corner by its size.
    shares = means[free] * fit.residual(scored.scores) ** 2 + 1e-300, np.sqrt(means[free])
    first, second = (rng.choice(np.flatnonzero(free), count, p=w / w.sum()) for w in shares)
    across = second % width - first % width
    cells = np.column_stack([first, second, first + across, second - across])
    cells = cells[free[cells].all(axis=1) & (across != 0) & (first + across != second)]
    levels, members = design.cell_levels().ravel()[cells], design.weights.sparse()
    change = members[:, levels[:, 0]] + members[:, levels[:, 1]]
    change -= members[:, levels[:, 2]] + members[:, levels[:, 3]]
    cells = cells[np.ravel(abs(change).sum(axis=0)) == 0]
    shift = scored.scores.ravel()[cells] @ _SIGNS
    weights = np.sqrt(shift**2 / (1 / means[cells]).sum(axis=1))
    if not weights.sum() > 0:
        return proposal
    cells = cells[rng.choice(len(cells), count // 8, p=weights / weights.sum())]
    parts = np.tile(_SIGNS, len(cells)), cells.ravel(), 4 * np.arange(len(cells) + 1)
    shifts = listed(csr_array(parts, shape=(len(cells), len(free))))
    return replace(proposal, recipe=Recipe(Mixture, shifts, proposal.recipe, _SHARE))
