"""The result of `fit`."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from math import isinf, isnan
from typing import Any

from fiberwalk._fit.effects import Effect, effects
from fiberwalk._model.base import Model
from fiberwalk._model.design import Design
from fiberwalk._result import plain
from fiberwalk._table.table import Table

_MOST_EFFECTS_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A model's maximum likelihood fit. `fit` makes it.

    Attributes
    ----------
    expected_freq : ndarray or DataFrame
        The expected counts: 0 where the sums or a structural zero allow nothing else.
    residuals : ndarray or DataFrame
        Pearson residuals, (observed - expected) / sqrt(expected), and 0 where expected is 0.
    dof : int
        The cells with a positive expected count, less the rank of the configuration on them.
    pearson, deviance : float
    table : Table
    model : Model
    """

    expected_freq: Any
    residuals: Any
    dof: int
    pearson: float
    deviance: float
    table: Table
    model: Model
    _design: Design = field(repr=False)

    @cached_property
    def effects(self) -> dict[Hashable, Effect]:
        """Each subtable's `estimate` on the log scale, and its `stderr`, by the subtable's name.

        An empty subtable's estimate is minus infinity, and one that the table cannot determine is
        NaN. Subtables that cover the table are measured from the first, or under quasi-symmetry
        from the diagonal cells; those show as 0. `stderr` is NaN where counts of very different
        sizes leave it to rounding error.
        """
        return effects(self.table.counts, self._design)

    def plot(self, ax: Any = None) -> Any:
        """A heat map of the residuals, with the subtables outlined. Returns the Matplotlib axes."""
        from fiberwalk._plot import residual_map

        return residual_map(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON. NaN and infinities become None."""
        names = "pearson", "deviance", "dof", "expected_freq", "residuals"
        return plain.plain(
            {"model": self.model.name}
            | {name: getattr(self, name) for name in names}
            | {"effects": {name: effect._asdict() for name, effect in self.effects.items()}}
            | plain.table_fields(self.table)
        )

    def _report(self) -> tuple[list[tuple[str, str]], str]:
        lines = [
            ("table", plain.describe(self.table)),
            ("Pearson", f"{plain.number(self.pearson)} on {plain.degrees(self.dof)}"),
            ("deviance", plain.number(self.deviance)),
        ]
        count = len(self._design.names)
        if count > _MOST_EFFECTS_SHOWN:
            lines.append(("effects", f"{count:,}, too many to show"))
        else:
            lines += [
                (f"effect {plain.key_text(name)}", _effect_text(effect))
                for name, effect in self.effects.items()
            ]
        return lines, f"Fit of the {self.model.name} model"

    def __repr__(self) -> str:
        return plain.text_report(*self._report())

    def _repr_html_(self) -> str:
        return plain.html_report(*self._report())


def _effect_text(effect: Effect) -> str:
    if isnan(effect.estimate):
        return "not determined by this table"
    if isinf(effect.estimate):
        return "-inf (the subtable is empty)"
    if effect.stderr == 0:
        return "0 (the baseline)"
    return f"{effect.estimate:.4f} (standard error {effect.stderr:.4f})"
