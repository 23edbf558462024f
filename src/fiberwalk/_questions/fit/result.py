"""The result of `fit`."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isinf, isnan
from typing import Any

from fiberwalk._data.table import Table
from fiberwalk._model.base import Model
from fiberwalk._model.design import Design
from fiberwalk._model.fit.effects import Contrast, Effect, Effects
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.leverage import adjusted_residuals
from fiberwalk._questions import report as plain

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
    def _effects(self) -> Effects:
        return Effects(self.table.counts, self._design)

    @property
    def effects(self) -> dict[Hashable, Effect]:
        """Each subtable's `estimate` on the log scale, and its `stderr`, by the subtable's name.

        An estimate is infinite where the subtable's sum is as small, or as large, as the other sums
        allow. One that the table cannot determine is NaN: see `unidentified` and `contrasts`.
        Subtables that cover the table are measured from the first, or under quasi-symmetry from
        the diagonal cells; those show as 0. `stderr` is NaN where counts of very different sizes
        leave it to rounding error.
        """
        return self._effects.estimates

    @property
    def unidentified(self) -> tuple[Hashable, ...]:
        """The effects that no table could determine, because other terms can stand in for them."""
        return self._effects.unidentified

    @property
    def contrasts(self) -> tuple[Contrast, ...]:
        """The sums of undetermined effects that are determined, if 500 effects or fewer take part.

        Each has whole `weights` by the effects' names, an `estimate` and a `stderr`. Every other
        such sum is a combination of these.

        >>> import fiberwalk as fw
        >>> steps = fw.Subtables.from_levels([[0, 1, 2], [-1, 0, 1], [-2, -1, 0]])
        >>> fw.fit([[9, 4, 1], [3, 8, 5], [2, 4, 7]], steps).contrasts[0].weights
        {-2: 1, -1: -2, 0: 1}
        """
        return self._effects.contrasts

    @cached_property
    def adjusted_residuals(self) -> Any:
        """(observed - expected) / sqrt(expected (1 - leverage)), which have a variance near 1.

        Under independence they are R's `stdres`. A cell with a fit of 0 or a leverage of 1 is NaN.
        So are all, in a large table whose counts differ too much in size to find the leverages.
        `cell_tests` gives their p-values.
        """
        residuals = adjusted_residuals(Fiber.of(self.table.counts, self._design))
        return plain.like_input(residuals, self.residuals)

    def plot(self, ax: Any = None) -> Any:
        """A heat map of the residuals, with the subtables outlined.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is that of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import fiberwalk as fw
        >>> from matplotlib.figure import Figure
        >>> fw.fit([[3, 6], [2, 19]]).plot(Figure().subplots()).get_title()
        'Residuals from the independence model'
        """
        from fiberwalk._plot import residual_map

        return residual_map(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON. NaN and infinities become None.

        "infinite_effects" gives the sign, 1 or -1, of each effect that is infinite.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> fw.fit([[3, 6], [2, 19]]).to_dict()["expected_freq"]
        [[1.5, 7.5], [3.5, 17.5]]
        """
        estimates = {name: effect.estimate for name, effect in self.effects.items()}
        signs = {name: 1 if value > 0 else -1 for name, value in estimates.items() if isinf(value)}
        names = "pearson", "deviance", "dof", "expected_freq", "residuals", "adjusted_residuals"
        return plain.plain(
            {"model": self.model.name}
            | {name: getattr(self, name) for name in names}
            | {"effects": {name: effect._asdict() for name, effect in self.effects.items()}}
            | {"infinite_effects": signs}
            | {"unidentified": [plain.key_text(name) for name in self.unidentified]}
            | {"contrasts": [contrast._asdict() for contrast in self.contrasts]}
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
                (f"effect {plain.key_text(name)}", self._effect_text(name)) for name in self.effects
            ]
            lines += [
                ("contrast", f"{_formula(contrast)} = {_estimate_text(contrast)}")
                for contrast in self.contrasts
            ]
        return lines, f"Fit of the {self.model.name} model"

    def _effect_text(self, name: Hashable) -> str:
        effect = self.effects[name]
        if name in self.unidentified:
            return "not identified, so not determined by any table"
        if isnan(effect.estimate):
            return "not determined by this table"
        if effect.estimate == inf:
            return "+inf (its sum is as large as the other sums allow)"
        if effect.estimate == -inf:
            if self._design.sums(self.table.counts)[self._design.names.index(name)]:
                return "-inf (its sum is as small as the other sums allow)"
            return "-inf (the subtable is empty)"
        return "0 (the baseline)" if effect.stderr == 0 else _estimate_text(effect)

    def __repr__(self) -> str:
        return plain.text_report(*self._report())

    def _repr_html_(self) -> str:
        return plain.html_report(*self._report())


def _estimate_text(value: Effect | Contrast) -> str:
    return f"{value.estimate:.4f} (standard error {value.stderr:.4f})"


def _formula(contrast: Contrast) -> str:
    """As in [a] - 2 [b] + [c], where [a] is the effect named a."""
    terms = []
    for name, weight in contrast.weights.items():
        times = f"{abs(weight)} " if abs(weight) > 1 else ""
        terms.append(f"{'+' if weight > 0 else '-'} {times}[{plain.key_text(name)}]")
    return " ".join(terms).removeprefix("+ ")
