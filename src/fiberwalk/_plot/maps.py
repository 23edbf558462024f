"""Heat maps: the residuals with the subtables outlined, and the scan's surface."""

from math import ceil, log10
from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._plot import outlines
from fiberwalk._plot.canvas import INK, ORANGE, PLAIN, axes, caption, legend, number, short
from fiberwalk._types import Floats, Ints, Labels, Mask

_MOST_TICKS = 60
# Up to this many rows and columns, cells show their values and keep their order.
_SMALL = 15
_GREY, _MARK = "#4d4d4d", "#f2c200"
# Overlapping subtables get one each. They differ in width so that shared edges show them all.
_OUTLINES = [("#1a1a1a", 4.4), ("#1b9e77", 3.2), ("#e6ab02", 2.0), ("#7b3294", 0.9)]


def residual_map(fit: "fw.Fit | fw.Result", ax: Any) -> Any:
    table, expected = fit.table, np.asarray(fit.expected_freq)
    if isinstance(table, fw.Strata):
        raise ValueError("A map of residuals shows one table. Fit and plot each stratum alone.")
    residuals = np.divide(
        table.counts - expected, np.sqrt(expected), out=np.zeros(table.shape), where=expected > 0
    )
    if table.structural_zeros is not None:
        residuals[table.structural_zeros] = np.nan
    return _residual_map(fit, ax, residuals, "Pearson residual", blank="structural zero")


def cell_map(cells: "fw.CellTests", ax: Any, alpha: float) -> Any:
    marks = np.asarray(cells.adjusted_pvalues) <= alpha, f"adjusted p ≤ {alpha:g}"
    residuals = np.asarray(cells.residuals)
    return _residual_map(cells, ax, residuals, "adjusted residual", blank="fixed", marks=marks)


def _residual_map(
    fit: "fw.Fit | fw.Result | fw.CellTests",
    ax: Any,
    residuals: Floats,
    title: str,
    *,
    blank: str,
    marks: tuple[Mask, str] | None = None,
) -> Any:
    """`blank` is the key's word for the cells that are NaN, and `marks` are cells with theirs."""
    table = fit.table
    assert isinstance(table, fw.Table)
    ax = axes(ax, _size(table.shape))
    from matplotlib import colormaps

    outlined, name = fit.model, "subtable"
    if isinstance(fit, fw.ScanResult):
        outlined, name = fw.ChangePoint([fit.corner]), "best corner"
    members = outlines.subtables(outlined, table)
    codes = outlines.regions(members, table.shape)
    if isinstance(outlined, fw.QuasiSymmetry) and not np.array_equal(codes, codes.T):
        # Rows were paired with columns in another order, so the axis is no straight line.
        outlined, name = fw.CommonDiagonal(), "diagonal"
        members = outlines.subtables(outlined, table)
        codes = outlines.regions(members, table.shape)
    rows, cols, grouped = _order(codes)
    order = np.ix_(rows, cols)

    norm, ticks = _residual_scale(residuals)
    colours = colormaps["RdBu_r"].with_extremes(bad=_GREY)
    bar = _heat_map(ax, residuals[order], title, "{:.1f}", cmap=colours, norm=norm)
    if ticks:
        bar.set_ticks(ticks, labels=[f"{tick:,}".replace("-", "−") for tick in ticks])
        bar.minorticks_off()
    _label_axes(ax, table, rows, cols)
    keys = _outline(ax, outlined, members, codes, order, name)
    if np.isnan(residuals).any():
        keys += ax.fill([], [], color=_GREY, label=blank)
    if marks is not None:
        keys.append(_mark(ax, marks[0][order], marks[1]))
    note = ", grouped by block" * grouped
    caption(ax, f"Residuals from the {fit.model.name} model", f"column{note}", f"row{note}")
    _key(ax, keys)
    return ax


def surface_map(result: "fw.ScanResult", ax: Any) -> Any:
    surface = np.asarray(result.surface)
    assert isinstance(result.table, fw.Table)
    ax = axes(ax, _size(surface.shape))
    from matplotlib.patches import Rectangle

    top = surface.max() or 1.0
    form = "{:.1f}" if top < 1000 else "{:.3g}"
    _heat_map(ax, surface, "Pearson statistic of the split", form, cmap="Blues", vmin=0, vmax=top)
    _label_axes(ax, result.table, *map(np.arange, surface.shape))
    row, col = result.corner
    style = {"label": f"best corner, {row}x{col}: {number(result.statistic)}", "clip_on": False}
    if max(surface.shape) <= 2 * _SMALL:
        box = Rectangle((col - 1.5, row - 1.5), 1, 1, fill=False, ec=ORANGE, lw=2.5, zorder=3)
        mark = ax.add_patch(box)
    else:
        (mark,) = ax.plot(col - 1, row - 1, "o", ms=11, mfc="none", mec=ORANGE, mew=2)
    mark.set(**style)
    caption(ax, "Scan for a change point", "split after column", "split after row")
    _key(ax, [mark])
    return ax


def _size(shape: tuple[int, ...]) -> tuple[float, float]:
    height, width = np.clip(0.4 * np.array(shape) + [1.8, 2.4], [3.4, 5.2], [8.4, 9.2])
    return float(width), float(height)


def _order(codes: Ints) -> tuple[Ints, Ints, bool]:
    """The table's own order, unless it is large and grouping much simplifies its outlines."""
    if max(codes.shape) > _SMALL:
        rows, cols = outlines.grouping(codes)
        if 2 * len(outlines.borders(codes[np.ix_(rows, cols)])) < len(outlines.borders(codes)):
            return rows, cols, True
    return np.arange(codes.shape[0]), np.arange(codes.shape[1]), False


def _residual_scale(residuals: Floats) -> tuple[Any, list[int]]:
    """Linear, and never so tight that noise looks strong; logarithmic if residuals are huge."""
    from matplotlib.colors import Normalize, SymLogNorm

    top = max(np.abs(np.nan_to_num(residuals)).max(), 3.0)
    if top <= 20:
        return Normalize(-top, top), []
    ticks = [2] + [10**k for k in range(1, int(log10(top)) + 1)]
    norm = SymLogNorm(2, linscale=0.3, vmin=-top, vmax=top)
    return norm, [*(-tick for tick in ticks), 0, *ticks]


def _heat_map(ax: Any, values: Floats, label: str, form: str, **colours: Any) -> Any:
    """Returns the colour bar."""
    # Past this size there are fewer pixels than cells, and "nearest" would skip some.
    smoothing = "nearest" if max(values.shape) <= 500 else "antialiased"
    image = ax.imshow(values, aspect="auto", origin="upper", interpolation=smoothing, **colours)
    ax.grid(False)
    ax.set_autoscale_on(False)
    if max(values.shape) <= _SMALL:
        dark = image.to_rgba(values)[..., :3] @ [0.3, 0.59, 0.11] < 0.5
        for i, j in np.argwhere(~np.isnan(values)):
            text = form.format(round(values[i, j], 1) + 0.0).replace("-", "−")
            colour = "white" if dark[i, j] else INK
            size = 8 if len(text) < 6 else 6
            ax.text(j, i, text, ha="center", va="center", color=colour, fontsize=size, **PLAIN)
    bar = ax.figure.colorbar(image, ax=ax, aspect=30, pad=0.03)
    bar.set_label(label, **PLAIN)
    return bar


def _label_axes(ax: Any, table: "fw.Table", rows: Ints, cols: Ints) -> None:
    _ticks(ax.yaxis, table.row_labels, rows)
    names = _ticks(ax.xaxis, table.col_labels, cols)
    if len(names) * (max(map(len, names)) + 1) > 56:
        ax.tick_params(axis="x", labelrotation=90)


def _ticks(axis: Any, labels: Labels | None, order: Ints) -> list[str]:
    places = range(0, len(order), ceil(len(order) / (_MOST_TICKS if labels else 20)))
    names = [short(labels[order[k]]) if labels else str(order[k] + 1) for k in places]
    axis.set_ticks(places, names, fontsize=9 if len(names) <= 25 else 6.5, **PLAIN)
    return names


def _outline(
    ax: Any, model: "fw.Model", members: Any, codes: Ints, order: Any, name: str
) -> list[Any]:
    """Returns the artists that the key should explain."""
    from matplotlib.collections import LineCollection

    def draw(segments: Floats, colour: str, width: float, label: str) -> Any:
        lines = LineCollection(list(segments), colors=colour, linewidths=width, label=label)
        lines.set(capstyle="projecting", clip_on=False, zorder=3)
        return ax.add_collection(lines, autolim=False)

    count, side = members.shape[0], max(codes.shape)
    if not count:
        return []
    if isinstance(model, fw.QuasiSymmetry):  # Outlines of pairs would be a plain grid.
        ends = [-0.5, side - 0.5]
        return ax.plot(ends, ends, ":", color=INK, lw=1, label="axis of symmetry")
    overlap = members.sum(axis=0).max() > 1
    if overlap and count <= len(_OUTLINES) and not isinstance(model, fw.ChangePoint):
        masks = members.toarray().reshape(count, *codes.shape)
        scale = 1 if side <= 2 * _SMALL else 0.5
        return [
            draw(outlines.borders(mask[order]), colour, scale * width, f"{name} {k}")
            for k, (mask, (colour, width)) in enumerate(
                zip(masks, _OUTLINES[-count:], strict=True), 1
            )
        ]
    segments = outlines.borders(codes[order])
    width = float(np.clip(60 / side, 0.6, 1.8))
    if len(segments) > 20 * side:  # Thick lines would hide the cells.
        width = min(width, 10 / side)
    return [draw(segments, INK, width, name + "s" * (count > 1))]


def _mark(ax: Any, cells: Mask, label: str) -> Any:
    """A box inside each cell. In a large table it spills over, so that it can still be seen."""
    from matplotlib.collections import PolyCollection

    half = np.maximum(0.4, np.array(cells.shape[::-1]) / 150)
    corners = half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    boxes = np.argwhere(cells)[:, None, ::-1] + corners
    width = 2.2 if max(cells.shape) <= 2 * _SMALL else 1.0
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": _MARK, "linewidths": width}
    marks = PolyCollection(list(boxes), label=label, zorder=4, **style)
    return ax.add_collection(marks, autolim=False)


def _key(ax: Any, handles: list[Any]) -> None:
    """A row of keys between the map and its title."""
    if handles:
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.2}
        legend(ax, handles=handles, ncols=3, frameon=False, columnspacing=1, **place)
        pad = 10 + 14 * ceil(len(handles) / 3)
        ax.set_title(ax.get_title(), fontsize="medium", pad=pad, **PLAIN)
