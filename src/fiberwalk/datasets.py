"""The two tables of Ogawa and Takemura (2011)."""

from fiberwalk._data.table import Table as _Table

__all__ = ["royal_birthdays", "school_clothing"]


def school_clothing() -> _Table:
    """1,725 children by school (rows) and by the neatness of their clothing (columns).

    From Gilby (1911). The paper tests `ChangePoint([(3, 1), (5, 2)])` on it.

    Returns
    -------
    Table, shape (8, 4)

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> school_clothing().col_labels
    ('I', 'II', 'III', 'IV & V')
    """
    return _Table(
        [
            [86, 49, 10, 1],
            [102, 116, 24, 3],
            [25, 19, 2, 0],
            [137, 98, 33, 4],
            [209, 222, 73, 16],
            [65, 154, 71, 27],
            [9, 33, 1, 1],
            [3, 60, 51, 21],
        ],
        [f"No. {school}" for school in range(1, 9)],
        ["I", "II", "III", "IV & V"],
    )


def royal_birthdays() -> _Table:
    """82 descendants of Queen Victoria, by month of birth (rows) and of death (columns).

    From Diaconis and Sturmfels (1998). The paper's blocks are the seasons, with December, January
    and February as winter.

    Returns
    -------
    Table, shape (12, 12)

    References
    ----------
    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> int(royal_birthdays().counts.sum())
    82
    """
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    return _Table(
        [
            [1, 0, 0, 0, 1, 2, 0, 0, 1, 0, 1, 0],
            [1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 2],
            [1, 0, 0, 0, 2, 1, 0, 0, 0, 0, 0, 1],
            [3, 0, 2, 0, 0, 0, 1, 0, 1, 3, 1, 1],
            [2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0],
            [2, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
            [2, 0, 2, 1, 0, 0, 0, 0, 1, 1, 1, 2],
            [0, 0, 0, 3, 0, 0, 1, 0, 0, 1, 0, 2],
            [0, 0, 0, 1, 1, 0, 0, 0, 0, 0, 1, 0],
            [1, 1, 0, 2, 0, 0, 1, 0, 0, 1, 1, 0],
            [0, 1, 1, 1, 2, 0, 0, 2, 0, 1, 1, 0],
            [0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0],
        ],
        months,
        months,
    )
