"""Fit the single-planet hosts of the NASA Exoplanet Archive: `python -m eccbook.data.archive`.

The rules look at the files, never at a fit. The catalogue says which stars have one planet, and
is compared with the results afterwards. No fit sees it.
"""

import gzip
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from eccbook.atomic import write_atomically
from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.data import REAL_PLANETS
from eccbook.data.fetch import local_copy
from eccbook.samples.convert import from_fit
from eccbook.star.prior import Prior
from eccbook.survey.run import Survey, fit_survey
from eccbook.velocities.join import join_velocities
from eccbook.velocities.read import read_velocities
from eccbook.velocities.series import Velocities

MIN_VELOCITIES, MIN_PER_FILE = 15, 3
MAX_ERROR = 1000.0
"""In m/s. Larger errors are useless for a planet, or are in the wrong unit."""
RUN_LENGTH, RUN_GAP = 6, 1 / 24
"""So many exposures, each within this many days of the last, count as one velocity."""
PRIOR = Prior(trend=1)
SEED, KEPT_SAMPLES = 2010, 3000


def read_catalogue(archive: Path) -> pd.DataFrame:
    """One row for each file and planet. A file with no match goes with its star's other files."""
    index = pd.read_csv(archive / "rv_index.csv")
    stars = index.groupby(index.file.str.split("_").str[1])
    own_name = stars.host_in_file.transform("first") + " (UID " + index.file.str[4:11] + ")"
    return index.assign(
        star=index.hostname.fillna(stars.hostname.transform("first")).fillna(own_name)
    )


def select(archive: Path) -> Iterator[tuple[dict[str, Any], Velocities | None]]:
    """Every star's line in the account, and its velocities if the rules admit it."""
    for name, rows in read_catalogue(archive).groupby("star"):
        files = [archive / "rv" / file for file in sorted(set(rows.file))]
        line = {"star": name, "files": len(files)}
        if (planets := rows.pl_name.nunique()) != 1:
            yield line | {"status": "several planets" if planets else "no planet listed"}, None
            continue
        star = prepare(str(name), files)
        line["velocities"] = len(star)
        if len(star) < MIN_VELOCITIES:
            yield line | {"status": "too few velocities"}, None
        else:
            yield line | {"offsets": len(star.instruments), "span": round(star.span, 1)}, star


def prepare(name: str, files: list[Path]) -> Velocities:
    """A star's distinct velocities, with an offset for each file."""
    parts = {}
    with warnings.catch_warnings(action="ignore", category=EccbookWarning):
        for file in files:
            (part,) = read_velocities(file, drop_bad_rows=True)
            doubted = any("give --units" in note for note in part.notes)
            if not doubted and np.median(part.error) < MAX_ERROR:
                parts[file.stem] = part
        if not parts:
            return Velocities([], [], [], name=name)
        notes = " ".join(join_velocities(parts, name).notes)
        # A copy of another file on a slipped zero point is the same observations again.
        parts = {label: parts[label] for label in parts if f"the epochs of {label} " not in notes}
        star = average_runs(join_velocities(parts, name))
    keep = np.bincount(star.instrument_index)[star.instrument_index] >= MIN_PER_FILE
    columns = (star.time, star.velocity, star.error, star.instrument)
    return Velocities(*(column[keep] for column in columns), name=name, notes=star.notes)


def average_runs(star: Velocities) -> Velocities:
    """A run of exposures through a transit, or of oscillations, tells little more than one."""
    rows = []
    for label in star.instruments:
        own = np.flatnonzero(star.instrument == label)
        for run in np.split(own, np.flatnonzero(np.diff(star.time[own]) > RUN_GAP) + 1):
            for group in [run] if len(run) >= RUN_LENGTH else run[:, None]:
                weights = star.error[group] ** -2
                means = [np.average(x[group], weights=weights) for x in (star.time, star.velocity)]
                rows.append((*means, np.median(star.error[group]), label))
    return Velocities(*zip(*rows, strict=True), name=star.name, notes=star.notes)


def compare(summary: pd.DataFrame, catalogue: pd.DataFrame) -> pd.DataFrame:
    """How each result stands to the catalogue's. None of the catalogue's values is kept."""
    theirs = catalogue.loc[summary.index]
    gap = (summary.period - theirs.pl_orbper).abs()
    # Our error on the catalogue's side: a long tail the other way is no agreement.
    end = summary.period_high.where(theirs.pl_orbper > summary.period, summary.period_low)
    period_error = np.hypot(end - summary.period, theirs.pl_orbpererr1.fillna(0))
    agrees = gap < np.maximum(0.05 * theirs.pl_orbper, 3 * period_error)
    error = (theirs.pl_orbeccenerr1.abs() + theirs.pl_orbeccenerr2.abs()) / 2
    tension = (summary.eccentricity - theirs.pl_orbeccen) / np.hypot(summary.eccentricity_sd, error)
    return pd.DataFrame(
        {
            "period_agrees": agrees.astype("boolean").mask(gap.isna()),
            "eccentricity_tension": tension.round(1),
            "found_by_transit": theirs.discoverymethod == "Transit",
        }
    )


def save(survey: Survey, account: pd.DataFrame, archive: Path, out: Path) -> pd.DataFrame:
    """Write the account of every star, the thinned samples, and the catalogue's histogram."""
    catalogue = read_catalogue(archive).dropna(subset="pl_name").groupby("star").first()
    summary = survey.summary.set_index("star")
    measured = [c for c in summary if c.startswith(("period", "amplitude", "eccentricity", "log_"))]
    results = summary[["status", "ess", "detected", *measured, "warnings"]]
    fitted = results.join(compare(summary, catalogue))
    stars = account.set_index("star").combine_first(fitted)
    stars = stars[["status", "files", "velocities", "offsets", "span", *fitted.columns[1:]]]

    samples = []
    for fit in survey.fits():
        if fit.converged:
            kept = from_fit(fit, ["eccentricity", "period"])[0].thin(KEPT_SAMPLES)
            columns = {name: _shortened(values) for name, values in kept.values.items()}
            samples.append(pd.DataFrame({"object": fit.name, **columns, "prior": "uniform"}))
    listed = catalogue.pl_orbeccen[summary.index[summary.status == "ok"]].dropna()
    counts, edges = np.histogram(listed[listed > 0], np.linspace(0, 1, 21))
    histogram = pd.DataFrame(
        {"low": [0, *edges[:-1]], "high": [0, *edges[1:]], "planets": [sum(listed == 0), *counts]}
    )
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(out / "stars.csv", stars.to_csv(float_format="%.7g"))
    write_atomically(out / "catalogue_histogram.csv", histogram.round(2).to_csv(index=False))
    text = pd.concat(samples).to_csv(index=False)
    write_atomically(out / "samples.csv.gz", gzip.compress(text.encode(), mtime=0))
    return stars


def _shortened(values: Floats) -> list[str]:
    """Enough digits to resolve the posterior. Rounded further, it would look like a stuck chain."""
    low, high = np.percentile(values, [25, 75])
    digits = max(4, int(np.log10(high / (high - low))) + 3)
    return [f"{value:.{digits}g}" for value in values]


@click.command()
@click.option("--fits", type=Path, default=".cache/archive", show_default=True, help="Full fits.")
@click.option("--out", type=Path, default=REAL_PLANETS, help="The default is the package's copy.")
@click.option("--jobs", type=int, help="Processes; by default, one for each core.")
def main(fits: Path, out: Path, jobs: int | None) -> None:
    """Fit the archive's single-planet hosts, blind, and keep thinned samples."""
    if (archive := local_copy("nasa-archive-rv")) is None:
        raise click.UsageError("the archive is not here; run `eccbook fetch nasa-archive-rv`")
    lines, stars = zip(*select(archive), strict=True)
    admitted = [star for star in stars if star is not None]
    try:
        with warnings.catch_warnings(action="ignore", category=EccbookWarning):  # See stars.csv.
            survey = fit_survey(
                admitted, fits, PRIOR, jobs=jobs, seed=SEED, overwrite=True, progress=True
            )
    except InputError as problem:
        raise click.UsageError(str(problem)) from None
    account = save(survey, pd.DataFrame(lines), archive, out)
    click.echo(account.status.value_counts().to_string(header=False))


if __name__ == "__main__":
    main()
