"""One star's fit: each quantity against each other."""

import warnings
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from eccbook.base import Floats, InputError
from eccbook.figures.star import star_title
from eccbook.figures.style import INFERRED, STYLE, plain_text
from eccbook.star.result import StarFit

LABELS = {
    "period": "$T$ (d)",
    "amplitude": r"$\kappa$ (m/s)",
    "phase": r"$\phi$ (rad)",
    "eccentricity": "$e$",
    "omega": r"$\varpi$ (rad)",
    "offset": "$V$ (m/s)",
    "jitter": "$S$ (m/s)",
}


def plot_corner(
    fit: StarFit,
    quantities: Sequence[str] = ("period", "amplitude", "eccentricity", "omega", "jitter"),
    *,
    planet: int = 1,
) -> Figure:
    """Each quantity against each other, with contours that hold 68% and 95% of the draws.

    Parameters
    ----------
    fit : StarFit
        What `fit` or `load_fit` returned.
    quantities : list of str
        Any of period, amplitude, phase, eccentricity, omega, offset and jitter. The last two get a
        panel for each instrument.
    planet : int
        Which planet, counted from 1.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # corner imports ArviZ if it is installed
        import corner

    if planet not in range(1, fit.planets + 1):
        raise InputError(f"{fit.name} has planets 1 to {fit.planets}, not {planet}")
    columns = []
    for name in quantities:
        if name not in LABELS:
            raise InputError(f"cannot plot {name!r}; choose from {', '.join(LABELS)}")
        columns += _columns(fit, name, planet - 1)
    labels, values = zip(*columns, strict=True)

    with plt.rc_context(STYLE | {"figure.constrained_layout.use": False, "font.size": 9}):
        side = max(4.0, 1.35 * len(values) + 0.8)
        figure = corner.corner(
            np.column_stack(values),
            labels=labels,
            range=[_range_of(column) for column in values],
            bins=30,
            smooth=1.0,
            levels=(0.68, 0.95),
            color=INFERRED,
            plot_datapoints=False,
            max_n_ticks=3,
            labelpad=0.08,
            quiet=True,
            fig=plt.figure(figsize=(side, side)),
        )
        edge = 1.0 / side
        figure.subplots_adjust(left=edge, bottom=edge, right=0.98, top=0.95)
        figure.suptitle(star_title(fit) + (f", planet {planet}" if fit.planets > 1 else ""))
    return figure


def _range_of(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.001, 0.999])
    if low == high:  # the quantity was fixed
        return low - 1, low + 1
    return low, high


def _columns(fit: StarFit, name: str, planet: int) -> list[tuple[str, Floats]]:
    """The label and the draws of the planet's quantity, or of each instrument's."""
    draws = getattr(fit.draws, name)
    if name not in ("offset", "jitter"):
        return [_readable(name, draws[:, planet])]
    columns = []
    for instrument, column in zip(fit.data.instruments, draws.T, strict=True):
        label, values = _readable(name, column)
        if len(fit.data.instruments) > 1:
            label += f"\n{plain_text(instrument)}"
        columns.append((label, values))
    return columns


def _readable(name: str, values: Floats) -> tuple[str, Floats]:
    """Centre an angle on its peak, take the log of what spans decades, and shorten long ticks."""
    label = LABELS[name]
    low, median, high = np.quantile(values, [0.01, 0.5, 0.99])
    if name in ("phase", "omega"):
        centre = np.angle(np.exp(1j * values).mean()) % (2 * np.pi)
        return label, centre + (values - centre + np.pi) % (2 * np.pi) - np.pi
    if name in ("period", "amplitude", "jitter") and high > 50 * low:
        return rf"$\log_{{10}}$ {label}", np.log10(values)
    if name != "eccentricity" and 0 < high - low < 1e-3 * abs(median):
        return _less_a_round_number(label, values, median, high - low)
    return label, values


def _less_a_round_number(
    label: str, values: Floats, median: float, width: float
) -> tuple[str, Floats]:
    """A sharp "T (d)" becomes such as "T − 4.23079 (10⁻⁵ d)"."""
    width_exponent = int(np.floor(np.log10(width)))
    zero = round(median, 1 - width_exponent)
    exponent = width_exponent if width_exponent < -1 else 0
    factor = f"$10^{{{exponent}}}$ " if exponent else ""
    sign = "−" if zero > 0 else "+"
    label = label.replace(" (", f" {sign} {abs(zero)}\n({factor}")
    return label, (values - zero) / 10.0**exponent
