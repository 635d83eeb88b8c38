"""Compare two outlines of a figure, as outline.py makes them."""

import numpy as np

from validation.quantities import compare_text

TOLERANCE = 0.05  # of each axis's range
STEPS = 20  # a line between two points of an outline is followed in so many steps


def points_of(trace):
    return np.column_stack([trace["x"], trace["y"]])


def filled_in(trace):
    """The trace's points, with the lines between them if it is a curve.

    A curve goes on level beyond its ends, since one extreme draw decides where a tail stops.
    """
    points = points_of(trace)
    if not trace["joined"]:
        return points
    beyond = np.array([0.25 * trace["range"][0], 0])
    points = np.vstack([points[0] - beyond, points, points[-1] + beyond])
    places = np.arange(len(points))
    finer = np.linspace(0, places[-1], STEPS * len(points))
    return np.column_stack([np.interp(finer, places, column) for column in points.T])


def furthest(trace, other, allowed):
    """The point of `trace` that is furthest from `other`: its distance, it, and its neighbour.

    The distance is in units of `allowed`, which has a width and a height for each point. It is
    not only vertical, so that a steep curve may move a little sideways.
    """
    points = points_of(trace)
    others = filled_in(other)
    offsets = np.abs(points[:, None] - others) / allowed[:, None]
    distances = offsets.max(axis=2)
    worst = distances.min(axis=1).argmax()
    # A message sets a curve beside the other at the same x, and a point beside the nearest.
    nearness = offsets[worst, :, 0] if trace["joined"] else distances[worst]
    neighbour = nearness.argmin()
    return distances[worst].min(), points[worst], others[neighbour]


def allowed_around(trace, book):
    """The room around each point of a trace, on the scale of the book's own axes."""
    width, height = book["range"]
    chance = np.broadcast_to(trace["chance"], len(trace["x"]))
    sideways = np.full(len(chance), TOLERANCE * width)
    return np.column_stack([sideways, TOLERANCE * height + chance])


def compare_trace(book, rerun, widen):
    distance, old, new = furthest(book, rerun, allowed_around(book, book))
    back, new_back, old_back = furthest(rerun, book, allowed_around(rerun, book))
    if back > distance:
        distance, old, new = back, old_back, new_back
    if distance <= widen:
        return []
    return [
        f"{book['name']} {book['label']!r}: the book has ({old[0]:.5g}, {old[1]:.5g}), "
        f"and the rerun ({new[0]:.5g}, {new[1]:.5g}): {distance:.1f} times the tolerance"
    ]


def compare_figure(book, rerun, widen=1, lucky=()):
    """One message for each trace or label that differs. An outline is its labels, then traces.

    Traces whose label is in `lucky` are not compared.
    """
    if not book:
        return ["the book's figure has no outline: run book/run.py on the chapter"]
    book_labels, *book_traces = book
    rerun_labels, *rerun_traces = rerun
    differences = compare_text("\n".join(book_labels), "\n".join(rerun_labels), widen)

    old = {trace["name"]: trace for trace in book_traces if trace["label"] not in lucky}
    new = {trace["name"]: trace for trace in rerun_traces if trace["label"] not in lucky}
    for name in old:
        if name in new:
            differences += compare_trace(old[name], new[name], widen)
        else:
            differences.append(f"{name}: the book draws it, and the rerun does not")
    for name in new.keys() - old.keys():
        differences.append(f"{name}: the rerun draws it, and the book does not")
    return differences
