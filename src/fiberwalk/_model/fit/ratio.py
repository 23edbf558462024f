"""A model inside a larger one: whether it is, and what the compiled refit needs."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.information import Constraints, Information, rank
from fiberwalk._model.fit.mirrored import Mirror
from fiberwalk._model.weights import Weights
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option

# A round limit on memory: each thread keeps two dense matrices of this order, or 100 MB.
_MOST_FEATURES = 2500
# The rounding error of a ratio from the occupied cells grows with their total, to about 1e-7.
_MOST_MIRRORED = 10**7


def contains(larger: Design, smaller: Design) -> bool:
    """Whether the larger model's sums determine the smaller one's."""
    if not smaller.names:
        return True
    larger, smaller = larger.essential().aligned(smaller.essential())
    if larger.fixes_each_level() and coarser_levels(larger, smaller) is not None:
        return True
    larger, smaller = larger.on_core(), smaller.on_core()
    joint = larger.join(smaller).uncollapsed()
    return rank(joint, joint.allowed) == rank(larger, larger.allowed)


def coarser_levels(fine: Design, coarse: Design) -> Ints | None:
    """For aligned designs, the coarse level that each fine level lies in, if there is one."""
    owner = np.zeros(fine.n_levels, dtype=np.int64)
    owner[fine.level] = coarse.level
    return owner if np.array_equal(owner[fine.level], coarse.level) else None


@dataclass(frozen=True, eq=False)
class Pair:
    """A fiber's model and a larger one, on the same classes."""

    null: Design
    larger: Design
    # The observed core and its null fit.
    core: Ints
    expected: Floats

    @classmethod
    def of(cls, fiber: Fiber, larger: Design) -> "Pair":
        place = fiber.arrangement
        null, larger = fiber.design.aligned(larger.select(place.rows, place.cols).essential())
        return cls(null, larger, null.collapse(fiber.table), null.collapse(fiber.expected))

    def dof(self) -> int:
        """How many more sums the larger model fixes, on the cells that the null fit allows."""
        support = self.expected > 0
        return rank(self.larger, support) - rank(self.null, support)


def further_sum(pair: Pair) -> tuple[Floats, Floats]:
    """For a larger model with one degree of freedom more: the weight of each core cell in a sum
    that it adds, and how the sum over each of its levels changes when that rises by 1."""
    larger, support = pair.larger, pair.expected > 0
    constraints, level = Constraints.of(pair.null, support), larger.level[support]
    # A generic function of the levels, less its projection on the smaller model's sums, is a real
    # move that changes just those sums of the larger model that the smaller one does not fix.
    move, information = (
        np.random.default_rng(0).normal(size=larger.n_levels)[level],
        Information(constraints),
    )
    for _ in range(2):
        move -= information.solve(constraints.matrix @ move) @ constraints.matrix
    by_level = np.bincount(level, move, larger.n_levels)
    changes = larger.weights @ by_level
    sizes = np.abs(changes)
    # The sum that changes least is the unit. A change below 1e-7 of the largest is only rounding.
    finest = int(np.where(sizes > 1e-7 * sizes.max(), sizes, np.inf).argmin())
    return larger.weights.row(finest)[larger.level].astype(float), by_level / changes[finest]


@dataclass(frozen=True, eq=False)
class Refit:
    """The arrays of the `Ratio` kernel. Each `*_start` points into a flat list of lists."""

    # The larger model's observed sums. The first `varying` differ between tables of the fiber.
    sums: Ints
    varying: int
    # The level of each cell of the table, and the varying sums that each level counts towards.
    cell_level: Ints
    level_start: Ints
    level_sums: Ints
    # The null fit of the core's support, sorted by group, and each such cell's features.
    null: Floats
    group_start: Ints
    feature_start: Ints
    features: Ints
    # Where in `sums` each group and each feature is.
    group_sum: Ints
    feature_sum: Ints

    @classmethod
    def of(cls, pair: Pair) -> "Refit":
        """The groups are the levels if the model fixes each one's sum, and otherwise the rows."""
        design, support = pair.larger, pair.expected > 0
        height, width = support.shape
        by_level = design.fixes_each_level()
        if by_level:
            each = np.arange(design.n_levels)
            members = Weights(each, each, np.ones_like(each), (len(each), len(each)))
            design = replace(design, weights=members, names=tuple(range(len(each))))
        elif not design.is_zero_one:
            problem = " has scores, and only subtables can be refitted for every table."
            raise ValueError(Message(Option("against"), problem, remedy="Test one effect."))
        members, varying = design.weights, len(design.names)
        matrix = design.core_configuration(support)
        matrix = matrix[np.roll(np.arange(matrix.shape[0]), varying)]
        if by_level:
            group, feature_sum = design.level[support], varying + np.arange(height + width)
        else:
            group = varying + np.nonzero(support)[0]
            feature_sum = np.r_[:varying, varying + height : varying + height + width]
        if len(feature_sum) > _MOST_FEATURES:
            raise ValueError(
                Message(
                    Option("against"),
                    f" has {len(feature_sum):,} parameters to refit for every table, and the "
                    f"limit is {_MOST_FEATURES:,}.",
                    remedy=["Merge categories, or test the fit without ", Option("against"), "."],
                )
            )
        order = np.argsort(group, kind="stable")
        group_sum, first = np.unique(group[order], return_index=True)
        features = matrix[feature_sum].tocsc()[:, order]
        return cls(
            sums=matrix @ pair.core[support],
            varying=varying,
            cell_level=design.cell_levels().ravel(),
            level_start=members.start,
            level_sums=members.rows,
            null=pair.expected[support][order],
            group_start=np.append(first, len(order)),
            feature_start=features.indptr.astype(np.int64),
            features=features.indices.astype(np.int64),
            group_sum=group_sum,
            feature_sum=feature_sum,
        )


@dataclass(frozen=True, eq=False)
class Mirrored:
    """The arrays of the `MirroredRatio` kernel, for quasi-symmetry as the larger model."""

    cell_level: Ints
    # As in `Mirror`.
    image: Ints
    null: Floats
    total: int

    @classmethod
    def of(cls, pair: Pair) -> "Mirrored | None":
        """None unless the table is large, and is the larger model's core."""
        design, total = pair.larger, int(pair.core.sum())
        if total > _MOST_MIRRORED or design.shape != design.level.shape:
            return None
        mirror = Mirror.of(design)
        if mirror is None:
            return None
        return cls(design.level.ravel(), mirror.image, pair.expected, total)
