"""One table under any model, and the choice among the ways to find its law."""

from contextlib import suppress
from functools import partial

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.ends import can_pass
from fiberwalk._core.law.law import NEVER_DRAWN, Draws, Law, Moments, Source, Way
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._engines.exact.corner.law import CornerLaw
from fiberwalk._engines.exact.law_network import network_window, whole_network
from fiberwalk._engines.exact.listing import listed_window, whole_listing
from fiberwalk._engines.sampled.tilted import TiltedChains
from fiberwalk._limits import OutOfReachError


class Stratum(Source):
    def __init__(
        self, scored: Scored, corner: CornerLaw | None, budget: float, control: Control
    ) -> None:
        """`budget` is for each window."""
        self._scored, self._corner, self._budget, self._control = scored, corner, budget, control
        self._chains = TiltedChains(scored, control)
        self._law: Law | None = None
        self._passes: dict[int, bool] = {}
        # The ways to sum a window. Each has a scale of its own, so the first that works is kept.
        self._ways: list[Way] = [
            *(corner.ways() if corner else []),
            partial(network_window, scored, control=control),
            partial(listed_window, scored, control=control),
        ]

    def complete_law(self) -> Law | None:
        share = self._budget * costs.WHOLE_LAW / costs.WINDOW
        budget = costs.STRATUM / 3 if self._corner else max(share, costs.STRATUM)
        for way in whole_network, whole_listing:
            with suppress(OutOfReachError):
                self._law = way(self._scored, budget, self._control)
                break
        return self._law

    def window(self, tilt: float, depth: float) -> Law:
        reasons = []
        for way in self._ways:
            try:
                law = way(tilt, depth, self._budget)
            except OutOfReachError as error:
                reasons.append(str(error))
            else:
                self._ways = [way]
                return law
        raise OutOfReachError(", and ".join(dict.fromkeys(reasons)))

    def moments(self, tilt: float) -> Moments:
        return self._law.moments(tilt) if self._law else self._scored.fit(tilt).moments()

    def passes(self, side: int) -> bool:
        if side not in self._passes:
            self._passes[side] = can_pass(self._scored, side)
        return self._passes[side]

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        if options.method != "direct":
            return self._chains.draw(tilt, count, options)
        law = self.window(tilt, NEVER_DRAWN)
        return Draws(law.draw(tilt, count, np.random.default_rng(options.seeds)))

    def draw_cost(self, tilt: float, options: Options) -> float:
        return costs.DRAWN_VALUE if options.method == "direct" else self._chains.cost(tilt, options)
