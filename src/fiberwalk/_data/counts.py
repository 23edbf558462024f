"""Array-likes to arrays of whole numbers and masks, with errors that name the cell."""

from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from fiberwalk._data.labels import R_MISSING
from fiberwalk._data.wording import FALSE, FROM_ONE, TRUE, ZEROS
from fiberwalk._limits import MAX_TOTAL, check_cells
from fiberwalk._types import Ints, Labels, Mask
from fiberwalk.messages import Message, Option, Phrase

# The most rows or columns of a list that `plain_counts` takes. It affects only time.
_SMALL = 20

Place = Callable[[tuple[int, ...]], str]


def cell_namer(rows: Labels | None = None, cols: Labels | None = None) -> Place:
    """Names a cell by its labels, or else by counting from one, as R and Python users both can."""

    def place(index: tuple[int, ...]) -> Message:
        if len(index) != 2:
            return Message(f"entry {', '.join(str(k + 1) for k in index)}", FROM_ONE)
        i, j = index
        row = f'"{rows[i]}"' if rows else i + 1
        col = f'"{cols[j]}"' if cols else j + 1
        return Message(f"row {row}, column {col}", "" if rows and cols else FROM_ONE)

    return place


def first_true(mask: Mask) -> tuple[int, ...]:
    return tuple(int(k) for k in np.unravel_index(np.argmax(mask), mask.shape))


def as_array(name: str, values: Any) -> NDArray[Any]:
    """`values` as an array, not copied if it is one. Masked entries become NaN."""
    check_cells(name, *_apparent_shape(values))
    if hasattr(values, "toarray"):
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            Message(
                Option(name),
                " has rows of different lengths.",
                remedy="Give every row one entry for each column.",
            )
        ) from None
    check_cells(name, *array.shape)
    return array


def _apparent_shape(values: Any) -> tuple[int, ...]:
    """Judged by the first entries, since rows that share their memory would each be copied."""
    lengths: list[int] = []
    # A list can contain itself, and NumPy stops at 64 dimensions.
    while isinstance(values, list | tuple | range) and values and len(lengths) < 64:
        lengths.append(len(values))
        values = values[0]
    shape = getattr(values, "shape", ())
    return *lengths, *(shape if isinstance(shape, tuple) else ())


def whole_numbers(
    name: str,
    array: NDArray[Any],
    place: Place | None = None,
    *,
    signed: bool = False,
    may_be_missing: Mask | None = None,
) -> Ints:
    """A C-ordered int64 copy. Entries that are missing, and may be, become 0."""
    namer = place or cell_namer()

    def refuse(bad: Mask, rule: str, remedy: str) -> NoReturn:
        index = first_true(bad)
        raise ValueError(
            Message(
                Option(name),
                f" must {rule}, but ",
                namer(index),
                f" is {array[index]}.",
                remedy=remedy,
            )
        )

    if array.dtype.kind in "OUS":
        array = _numbers(name, array, namer)
    if array.dtype.kind not in "iuf":
        raise TypeError(
            Message(
                Option(name),
                f" must hold whole numbers, not {array.dtype} values.",
                remedy="Pass counts.",
            )
        )
    missing = np.isnan(array) if array.dtype.kind == "f" else array == np.int64(R_MISSING)
    if missing.any():
        unexplained = missing if may_be_missing is None else missing & ~may_be_missing
        if unexplained.any():
            raise ValueError(
                Message(
                    Option(name),
                    " has a missing value at ",
                    namer(first_true(unexplained)),
                    ".",
                    remedy=[
                        "Put 0 if nothing was seen there, or mark a cell that cannot occur in ",
                        ZEROS,
                        ".",
                    ],
                )
            )
        array = np.where(missing, 0, array)
    if array.size and not signed and array.min() < 0:
        refuse(array < 0, "not be negative", "Pass counts, not differences or codes.")
    if array.size and max(float(array.max()), -float(array.min())) > MAX_TOTAL:
        too_large = np.abs(array.astype(float)) > MAX_TOTAL
        refuse(too_large, f"stay within {MAX_TOTAL:,}", "Check that these are counts.")
    result = np.array(array, dtype=np.int64, order="C")
    if array.dtype.kind == "f" and (result != array).any():
        refuse(result != array, "hold whole numbers", "Pass counts, not rates.")
    return result


def plain_counts(values: Any) -> Ints | None:
    """A fast path for a small list or array of valid counts. None leaves it to the full checks."""
    if type(values) is list:
        if not (0 < len(values) <= _SMALL and type(values[0]) is list and len(values[0]) <= _SMALL):
            return None
        if not values[0] or type(values[0][0]) is not int:
            return None
    elif type(values) is not np.ndarray or not 0 < values.size <= _SMALL**2:
        return None
    try:
        counts = np.array(values, order="C")
    except ValueError:
        return None
    if counts.ndim != 2 or counts.dtype.kind != "i":
        return None
    # On so few numbers, Python is quicker than a call to NumPy.
    cells = counts.ravel().tolist()
    return (
        counts.astype(np.int64, copy=False) if min(cells) >= 0 and sum(cells) <= MAX_TOTAL else None
    )


def check_total(name: str, counts: Ints) -> None:
    total = int(counts.sum())
    if total > MAX_TOTAL:
        raise ValueError(
            Message(
                Option(name),
                f" has a total count of {total:,}, and the limit is {MAX_TOTAL:,}.",
                remedy=[
                    "At this size use the chi-square approximation",
                    Phrase(
                        ", as in scipy.stats.chi2_contingency", shell="", r=", as in chisq.test()"
                    ),
                    ".",
                ],
            )
        )


def _numbers(name: str, array: NDArray[Any], place: Place) -> NDArray[Any]:
    result = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        if value is None or type(value).__name__ == "NAType":
            result[index] = np.nan
        elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
            try:
                result[index] = float(value)
            except OverflowError:
                result[index] = np.inf
        else:
            shown = str(value) if isinstance(value, str) else value
            raise TypeError(
                Message(
                    Option(name),
                    " must hold numbers, but ",
                    place(index),
                    f" is {shown!r}.",
                    remedy="Pass the counts alone, without labels or text.",
                )
            )
    return result


def as_mask(name: str, values: Any) -> Mask:
    """A two-dimensional Boolean copy of True and False, or of 0 and 1."""
    array = as_array(name, values)
    if array.ndim != 2:
        raise ValueError(
            Message(
                Option(name),
                " must be a matrix of ",
                TRUE,
                " and ",
                FALSE,
                f", one for each cell, but it has {array.ndim} dimensions.",
            )
        )
    if array.dtype.kind not in "biufO":
        raise TypeError(
            Message(
                Option(name), " must hold ", TRUE, " and ", FALSE, f", not {array.dtype} values."
            )
        )
    try:
        mask = np.array(array == 1, dtype=bool, order="C")
    except (TypeError, ValueError):  # The missing value of pandas is neither equal nor unequal.
        raise ValueError(
            Message(
                Option(name),
                " has a missing value.",
                remedy=["Put ", TRUE, " or ", FALSE, " there."],
            )
        ) from None
    other = ~mask & (array != 0)
    if other.any():
        index = first_true(other)
        raise ValueError(
            Message(
                Option(name),
                " must hold ",
                TRUE,
                " and ",
                FALSE,
                ", or 1 and 0, but ",
                cell_namer()(index),
                f" is {array[index]}.",
                remedy="Pass a mask with the table's shape, not a list of positions.",
            )
        )
    return mask
