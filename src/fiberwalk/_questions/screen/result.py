"""The result of `screen`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS
from fiberwalk._model.base import Model
from fiberwalk._questions import report as plain
from fiberwalk._types import Floats, Mask

_ARRAYS = "statistic", "pvalue", "log10_pvalue", "stderr"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScreenResult:
    """The results of many tests, as arrays with one entry for each table. `screen` makes it.

    Attributes
    ----------
    statistic, pvalue, log10_pvalue, stderr : ndarray
        As in `Result`. `stderr` is 0 where the p-value is exact. All four are NaN for a table that
        could not be tested. The p-values are not adjusted for their number.
    proved_bound : ndarray of bool
        True where `pvalue`, `log10_pvalue` and `stderr` all give a proved upper bound on the
        p-value, and not the p-value itself.
    keys : sequence
        The keys of the mapping that was screened, or else the positions from 0.
    errors : dict
        Why each table that could not be tested could not, by its key.
    statistic_name, alternative : str
    method : str
        The methods that were used, with commas between them.
    warnings : tuple of str
        One for each kind of doubt, with the number of tables concerned.
    model, against : Model
    """

    statistic: Floats
    pvalue: Floats
    log10_pvalue: Floats
    stderr: Floats
    proved_bound: Mask
    keys: Sequence[Hashable]
    errors: Mapping[Any, str]
    statistic_name: str
    alternative: str
    method: str
    warnings: tuple[str, ...]
    model: Model
    against: Model | None

    def __len__(self) -> int:
        return len(self.pvalue)

    def to_frame(self) -> Any:
        """A DataFrame of the arrays and `error`, indexed by the keys. It needs pandas.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fiberwalk as fw
        >>> found = fw.screen([[[3, 6], [2, 19]], [[18, 16], [12, 14]]])
        >>> found.to_frame()["pvalue"].round(3).tolist()
        [0.286, 0.795]
        """
        import pandas as pd

        errors = np.full(len(self), None)
        for place in np.flatnonzero(np.isnan(self.pvalue)).tolist():
            if self.keys[place] in self.errors:
                errors[place] = str(self.errors[self.keys[place]])
        index = pd.Index(self.keys if isinstance(self.keys, range) else list(self.keys))
        columns = {name: getattr(self, name) for name in _ARRAYS}
        return pd.DataFrame(columns | {"error": errors, "proved_bound": self.proved_bound}, index)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON. NaN becomes None, and the keys of `errors` text.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> found = fw.screen([[[3, 6], [2, 19]], [[18, 16], [12, 14]]])
        >>> found.to_dict()["stderr"]
        [0.0, 0.0]
        """
        names = "statistic_name", "alternative", "method", *_ARRAYS, "errors", "warnings"
        return plain.plain(
            {"model": self.model.name, "against": self.against and self.against.name}
            | {"keys": np.arange(len(self)) if isinstance(self.keys, range) else self.keys}
            | {name: getattr(self, name) for name in (*names, "proved_bound")}
        )

    def _title(self) -> str:
        against = f" against {self.against.name}" if self.against else ""
        return f"Screen of the {self.model.name} model{against}"

    def _lines(self) -> list[tuple[str, str]]:
        definition = CELL_STATISTICS.get(self.statistic_name)
        name = definition.title if definition else self.statistic_name
        failed = f", of which {len(self.errors):,} could not be tested" if self.errors else ""
        lines = [("tables", f"{len(self):,}{failed}"), ("statistic", name)]
        if self.alternative != "two-sided":
            lines.append(("alternative", f"the odds ratio is {self.alternative} than 1"))
        tested = len(self) - len(self.errors)
        if tested:
            level = 0.05 / tested
            below = f"{np.count_nonzero(self.pvalue < 0.05):,} below 0.05"
            if tested > 1:
                below += f", and {np.count_nonzero(self.pvalue < level):,} below 0.05 / {tested:,}"
            lines += [("p-values", below), ("smallest", self._smallest()), ("method", self.method)]
        return lines + [("warning", text) for text in self.warnings]

    def _smallest(self) -> str:
        # A logarithm is NaN where it is known only that the p-value is below every float.
        logs = np.where(np.isnan(self.log10_pvalue), np.log10(self.pvalue), self.log10_pvalue)
        place = int(np.nanargmin(logs))
        pvalue, stderr = float(self.pvalue[place]), float(self.stderr[place])
        bound = plain.PROVED if self.proved_bound[place] else None
        text = plain.pvalue_text(pvalue, float(self.log10_pvalue[place]), stderr, bound=bound)
        return f"{text}, for tables[{self.keys[place]!r}]"

    def __repr__(self) -> str:
        return plain.text_report(self._lines(), self._title())

    def _repr_html_(self) -> str:
        return plain.html_report(self._lines(), self._title())
