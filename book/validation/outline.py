"""Reduce a figure to a few numbers that a rerun can be held to.

This runs in the chapter's kernel, and adds the outline to every figure that is displayed. A point
is in the units of its axes, or their logarithm on a logarithmic axis.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from IPython.core.formatters import BaseFormatter
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import AxLine, Line2D
from scipy.stats import rankdata

OUTLINE_TYPE = "text/x-eccbook-outline"
COLUMNS = 20
MOST_SINGLE_POINTS = 40
FEWEST_RANDOM_CURVES = 5


@dataclass
class Series:
    """All that one panel draws in one style."""

    label: str = ""
    marks: list = field(default_factory=list)
    crossings: list = field(default_factory=list)
    curves: int = 0


class Panel:
    """One set of axes, and what its artists draw there."""

    def __init__(self, ax):
        self.ax = ax
        self.from_pixels = (ax.transLimits + ax.transAxes).inverted()
        self.low, self.high = np.sort(ax.transScale.transform(ax.viewLim.get_points()), axis=0)
        self.range = self.high - self.low

    def seen(self, points, transform):
        """Points cut to the view. A side that follows the panel, as in `axvline`, is set to 0."""
        points = points[~np.isnan(points).any(axis=1)].clip(self.low, self.high)
        follows_data = transform.contains_branch_separately(self.ax.transData)
        return np.where(follows_data, points, 0.0)

    def marks(self, points, transform):
        points = np.ma.filled(np.ma.asarray(points, float), np.nan)
        return self.seen(self.from_pixels.transform(transform.transform(points)), transform)

    def crossings(self, path, transform):
        """Where a path crosses a fine grid in x, however many vertices it was drawn with."""
        grid = self.low[0] + self.range[0] * (np.arange(400) + 0.5) / 400
        found = [np.empty((0, 2))]
        for pixels in transform.transform_path(path).to_polygons(closed_only=False):
            x, y = self.from_pixels.transform(pixels).T
            is_left = x[:, None] < grid
            segment, line = np.nonzero(is_left[:-1] != is_left[1:])
            slope = np.diff(y)[segment] / np.diff(x)[segment]
            height = y[segment] + slope * (grid[line] - x[segment])
            found.append(np.column_stack([grid[line], height]))
        return self.seen(np.vstack(found), transform)

    def add(self, artist, series):
        transform = artist.get_transform()
        if isinstance(artist, PathCollection):
            series.marks.append(self.marks(artist.get_offsets(), artist.get_offset_transform()))
            return
        if isinstance(artist, Line2D) and artist.get_marker() != "None":
            series.marks.append(self.marks(artist.get_xydata(), transform))
            return
        paths = artist.get_paths() if hasattr(artist, "get_paths") else [artist.get_path()]
        for path in paths:
            if len(path) <= 2:  # an error bar or a rule, which may be upright
                series.marks.append(self.marks(path.vertices, transform))
            else:
                series.crossings.append(self.crossings(path, transform))
                series.curves += isinstance(artist, (Line2D, LineCollection))

    def series(self):
        found = defaultdict(Series)
        if self.ax.images:
            raise NotImplementedError("an image has no outline")
        for artist in [*self.ax.lines, *self.ax.collections, *self.ax.patches]:
            # An `axline` has no ends of its own, and is only ever a guide to the eye.
            if artist.get_visible() and not isinstance(artist, AxLine):
                series = found[style_of(artist)]
                self.add(artist, series)
                if not str(artist.get_label() or "_").startswith("_"):
                    series.label = artist.get_label()
        return found


def style_of(artist):
    if isinstance(artist, Line2D):
        marker = artist.get_marker()
        shape = artist.get_linestyle() if marker == "None" else marker
        return f"{to_hex(artist.get_color())} {shape} line of width {artist.get_linewidth():g}"
    colours = [*to_rgba_array(artist.get_facecolor()), *to_rgba_array(artist.get_edgecolor())]
    visible = [to_hex(colour) for colour in colours if colour[3] > 0]
    colour = visible[0] if 0 < len(set(visible)) <= 2 else "mixed"
    return f"{colour} {type(artist).__name__}"


def trace(part, x, y, ranges, chance=0.0, joined=True):
    """A line to compare. `chance` is how far its height may stray by Monte Carlo error alone."""

    def rounded(values, extent):
        return np.round(values, 3 - int(np.floor(np.log10(extent)))).tolist()

    return {
        "part": part,
        "x": rounded(x, ranges[0]),
        "y": rounded(y, ranges[1]),
        "range": [float(f"{extent:.3g}") for extent in ranges],
        "chance": rounded(chance, ranges[1]),
        "joined": joined,
    }


def traces_of_curves(points, curves, ranges):
    """Mean ± spread in each column: the edges of a band, the ends of bars, or the curve itself."""
    points = points[np.argsort(points[:, 0], kind="stable")]
    places = np.unique(points[:, 0])
    starts = [group[0] for group in np.array_split(places, min(COLUMNS, len(places)))]
    columns = np.split(points, np.searchsorted(points[:, 0], starts[1:]))
    x, height = np.transpose([column.mean(axis=0) for column in columns])
    spread = np.array([column[:, 1].std() for column in columns])
    chance = 5 * spread / np.sqrt(curves) if curves >= FEWEST_RANDOM_CURVES else 0.0
    return [
        trace("lower edge", x, height - spread, ranges, chance),
        trace("upper edge", x, height + spread, ranges, chance),
    ]


def traces_of_marks(points, ranges):
    x, y = points.T
    if len(points) <= MOST_SINGLE_POINTS:
        return [trace("points", x, y, ranges, joined=False)]
    levels = (np.arange(COLUMNS) + 0.5) / COLUMNS
    chance = 1 / np.sqrt(len(points))
    x_rank = rankdata(x) / len(points)
    y_rank = rankdata(y) / len(points)
    correlation = 12 * np.cov(x_rank, y_rank)[0, 1]  # a uniform rank has variance 1/12
    return [
        trace("CDF of x", np.quantile(x, levels), levels, (ranges[0], 1), chance),
        trace("CDF of y", np.quantile(y, levels), levels, (ranges[1], 1), chance),
        trace("rank correlation", [0], [correlation], (1, 2), 2 * chance, joined=False),
    ]


def traces_of(series, ranges):
    marks = np.vstack([np.empty((0, 2)), *series.marks])
    crossings = np.vstack([np.empty((0, 2)), *series.crossings])
    traces = []
    if len(marks):
        traces += traces_of_marks(marks, ranges)
    if len(crossings):
        traces += traces_of_curves(crossings, series.curves, ranges)
    return traces


def labels_of(figure):
    texts = list(figure.texts)
    legends = list(figure.legends)
    for ax in figure.axes:
        texts += [ax.xaxis.label, ax.yaxis.label, *ax.texts]
        legends += [ax.get_legend()] if ax.get_legend() else []
    for legend in legends:
        texts += legend.get_texts()
    titles = [ax.get_title(side) for ax in figure.axes for side in ("left", "center", "right")]
    return [label for label in titles + [text.get_text() for text in texts] if label]


def outline_of(figure):
    """Lines of JSON: the figure's labels, and then one trace a line."""
    lines = [labels_of(figure)]
    for number, ax in enumerate(figure.axes, 1):
        panel = Panel(ax)
        for style, series in panel.series().items():
            for found in traces_of(series, panel.range):
                name = f"panel {number}, {style}, {found.pop('part')}"
                lines.append({"name": name, "label": series.label} | found)
    return "\n".join(json.dumps(line, ensure_ascii=False, separators=(",", ":")) for line in lines)


class OutlineFormatter(BaseFormatter):
    def __call__(self, shown):
        return outline_of(shown) if isinstance(shown, Figure) else None


def install(shell):
    formatter = shell.display_formatter
    formatter.formatters[OUTLINE_TYPE] = OutlineFormatter(parent=formatter)
