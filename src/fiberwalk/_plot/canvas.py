"""Axes, colours and text that every figure shares."""

from textwrap import fill
from typing import Any

from fiberwalk.messages import Message, Option

# For all our text, so that neither mathtext nor TeX reads a label, whatever rcParams say.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
BLUE, ORANGE, RED, INK = "#7fa9cf", "#d9820b", "#b2182b", "#1a1a1a"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The caller's axes, or those of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            'Plots need Matplotlib. Install it with: pip install "fiberwalk[plot]"'
        ) from error
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(
            Message(
                Option("ax"), f" must be one Matplotlib Axes, or None, not a {type(ax).__name__}."
            )
        )
    return ax


def caption(ax: Any, title: str, x: str, y: str) -> None:
    ax.set_title(title, fontsize="medium", **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    if not ax.images:  # Only a map has a whole frame.
        ax.spines[["top", "right"]].set_visible(False)


def headline(subject: str, result: Any) -> str:
    """A title that words the p-value as the result's printed form does."""
    lines = dict(result._lines())
    doubt = "\n(unreliable: see the result's warnings)" * bool(result.warnings)
    doubt += "\n(no evidence: see the result's notice)" * ("notice" in lines)
    return f"{subject}\n{fill(lines['p-value'], 75)}{doubt}"


def legend(ax: Any, **options: Any) -> None:
    for text in ax.legend(fontsize="small", **options).get_texts():
        text.set(**PLAIN)


def short(label: Any, most: int = 24) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"
