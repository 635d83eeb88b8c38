"""Each star's plots as files beside a survey's results."""

import io
from contextlib import closing
from pathlib import Path

import matplotlib.pyplot as plt
from tqdm import tqdm

from eccbook.atomic import remove_partial, write_atomically
from eccbook.figures.corner_plot import plot_corner
from eccbook.figures.star import plot_orbit
from eccbook.figures.style import STYLE
from eccbook.io.results.record import PLOTS
from eccbook.io.results.star import load_fit
from eccbook.lock import sole_writer
from eccbook.survey.folder import plot_files
from eccbook.survey.messages import warn
from eccbook.survey.run import Survey
from eccbook.survey.workers import run_locally, worker_count


def save_plots(survey: Survey, *, jobs: int | None, progress: bool) -> None:
    """Draw the plots that are missing."""
    with sole_writer(survey.folder):
        _save_missing(survey, jobs, progress)


def _save_missing(survey: Survey, jobs: int | None, progress: bool) -> None:
    # A star's last row has the number of its last planet.
    planets = {survey.path(row.star): row.planet for row in survey.rows if row.planet}
    wanted = {path: plot_files(path, count) for path, count in planets.items()}
    missing = [path for path, files in wanted.items() if not all(map(Path.exists, files))]
    if not missing:
        return
    (survey.folder / PLOTS).mkdir(exist_ok=True)
    remove_partial(survey.folder / PLOTS, {file.name for path in missing for file in wanted[path]})

    jobs = min(worker_count(jobs), len(missing))
    with closing(run_locally(_draw, iter(missing), jobs)) as drawn:
        bar = tqdm(drawn, "plotting", len(missing), unit=" stars", disable=not progress)
        for path, images in bar:
            if isinstance(images, list):
                for file, image in zip(wanted[path], images, strict=True):
                    write_atomically(file, image)
            else:
                reason = images or "its worker died"
                warn("not plotted", f"{path} was not plotted: {reason}")


def _draw(path: Path) -> list[bytes] | str:
    """PNG images, or why there are none."""
    plt.switch_backend("agg")
    try:
        fit = load_fit(path)
        corners = [plot_corner(fit, planet=n + 1) for n in range(fit.planets)]
        images = []
        for figure in (plot_orbit(fit), *corners):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=STYLE["savefig.dpi"])
            images.append(image.getvalue())
        return images
    except Exception as problem:  # One star must not stop the others.
        return repr(problem)
    finally:
        plt.close("all")
