"""Fit the planet hosts of the NASA Exoplanet Archive: `python -m eccbook.chapters.archive`.

The rules look at the files, never at a fit. A fit is told how many planets the catalogue lists and
when they transit. The catalogue's other values serve only for a comparison afterwards.
"""

import gzip
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from eccbook.atomic import write_atomically
from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.data import REAL_PLANETS
from eccbook.io.fetch import local_copy
from eccbook.io.samples.read import read_samples
from eccbook.io.velocities.join import join_velocities, shifted_copy_kind
from eccbook.io.velocities.read import read_velocities
from eccbook.io.velocities.units import SUSPECT_UNITS
from eccbook.notes import has_kind
from eccbook.samples.draws import Samples
from eccbook.star.prior import Prior, Transit
from eccbook.survey.run import Survey, fit_survey
from eccbook.velocities.series import Velocities

MIN_VELOCITIES = 15
MIN_PER_FILE = 3
MOST_PLANETS = 3
MAX_ERROR = 1000.0
"""In m/s. Larger errors are useless for a planet, or are in the wrong unit."""
RUN_LENGTH = 6
RUN_GAP = 1 / 24
"""So many exposures, each within this many days of the last, count as one velocity."""
TIME_ZERO = 2_440_000
"""What the two files with shortened dates, both of 55 Cnc, leave out."""
TRANSIT_ERROR = 0.02
"""In days. A listed conjunction that is known less well comes from velocities, not a transit."""
CAUTION = 3
"""Multiplies the errors of an ephemeris, which is often carried over thousands of orbits."""
PRIOR = Prior(trend=1, outliers=True, correlated_noise=True, correlated_amplitude=(0.1, 30))
"""It allows more correlated noise than the default does, which makes detection harder."""
SEED = 2010
MIN_ESS = 500
SAMPLES = 4000
KEPT_SAMPLES = 2000
SPELLINGS = {"HATS-P": "HAT-P", "Pr 2": "Pr02", "Gamma ": "gam"}
"""How some files' names for a star differ from the catalogue's."""


def read_catalogue(archive: Path) -> pd.DataFrame:
    """Each planet by name, with the four numbers of a `Transit` where they are all known."""
    planets = pd.read_csv(archive / "labels.csv", index_col="pl_name")
    timed = planets[planets.pl_orbincl.notna() & (planets.pl_tranmiderr1 < TRANSIT_ERROR)]
    listed = timed[["pl_orbper", "pl_orbpererr1", "pl_tranmid", "pl_tranmiderr1"]].dropna()
    newer = pd.read_csv(REAL_PLANETS / "ephemerides.csv", comment="#", index_col="pl_name")
    return planets.join(newer.combine_first(listed.set_axis(Transit._fields, axis=1)))


def match_files(archive: Path, catalogue: pd.DataFrame) -> pd.Series:
    """Each file's star: by the index, by name, by its star's other files, or by HIP number."""

    def key(name: str) -> str:
        for theirs, ours in SPELLINGS.items():
            name = name.replace(theirs, ours)
        return re.sub(r"[ -]", "", name).lower()

    names = catalogue.set_index("hostname")[["hd_name", "hip_name"]].stack().dropna()
    hosts = {key(name): host for (host, _), name in names.str.removesuffix(" A").items()}
    hosts |= {key(host): host for host in catalogue.hostname}
    files = pd.read_csv(archive / "rv_index.csv").groupby("file").first()
    number = files.index.to_series().str[4:11]  # the star's HIP number, if it has one
    star = files.hostname.fillna(files.host_in_file.map(key).map(hosts))
    star = star.fillna(star.groupby(number).transform("first"))
    star = star.fillna(("hip" + number.str.lstrip("0")).map(hosts))
    own = files.host_in_file.groupby(number).transform("first") + " (UID " + number + ")"
    return star.fillna(own)


def select(archive: Path) -> Iterator[tuple[dict[str, Any], Velocities | None]]:
    """Every star's line in the account, and its velocities if the rules admit it."""
    catalogue = read_catalogue(archive)
    hosts = match_files(archive, catalogue)
    for name, files in hosts.groupby(hosts):
        line = {"star": name, "files": len(files), "listed": sum(catalogue.hostname == name)}
        if not line["listed"]:
            yield line | {"status": "no planet listed"}, None
            continue
        star = prepare(str(name), [archive / "rv" / file for file in files.index])
        line["velocities"] = len(star)
        if len(star) < MIN_VELOCITIES:
            yield line | {"status": "too few velocities"}, None
        else:
            yield line | {"offsets": len(star.instruments), "span": round(star.span, 1)}, star


def prior_for(star: str, catalogue: pd.DataFrame) -> Prior:
    """A lone planet is taken as given. Of several, the velocities may show only some."""
    planets = catalogue[catalogue.hostname == star]
    transits = planets[list(Transit._fields)].dropna().to_numpy() * [1, CAUTION, 1, CAUTION]
    most = min(len(planets), MOST_PLANETS) if len(planets) > 1 else None
    return replace(PRIOR, max_planets=most, transits=tuple(transits))


def fit_all(
    stars: list[Velocities], catalogue: pd.DataFrame, folder: Path, jobs: int | None
) -> Iterator[Survey]:
    """One survey for each greatest number of planets."""
    priors = {star.name: prior_for(star.name, catalogue) for star in stars}
    for most in dict.fromkeys(prior.max_planets for prior in priors.values()):
        group = [star for star in stars if priors[star.name].max_planets == most]
        yield fit_survey(
            group,
            folder / str(most or 1),
            replace(PRIOR, max_planets=most),
            transits={star.name: priors[star.name].transits for star in group},
            jobs=jobs,
            seed=SEED,
            samples=SAMPLES,
            min_ess=MIN_ESS,
            overwrite=True,
            progress=True,
        )


def prepare(name: str, files: list[Path]) -> Velocities:
    """A star's distinct velocities, with an offset for each file."""
    parts = {}
    with warnings.catch_warnings(action="ignore", category=EccbookWarning):
        for file in files:
            (part,) = read_velocities(file, drop_bad_rows=True)
            if part.time.max() < TIME_ZERO / 10:
                (part,) = read_velocities(file, drop_bad_rows=True, time_zero=TIME_ZERO)
            if not has_kind(part.notes, SUSPECT_UNITS) and np.median(part.error) < MAX_ERROR:
                parts[file.stem] = part
        if not parts:
            return Velocities([], [], [], name=name)
        notes = join_velocities(parts, name, trust_longer=True).notes
        # A copy of another file on a slipped zero point is the same observations again.
        copies = [label for label in parts if has_kind(notes, shifted_copy_kind(label))]
        parts = {label: part for label, part in parts.items() if label not in copies}
        # Where two files disagree, the longer is as a rule the later and better reduction.
        star = average_runs(join_velocities(parts, name, trust_longer=True))
    rows_per_file = np.bincount(star.instrument_index)
    keep = rows_per_file[star.instrument_index] >= MIN_PER_FILE
    columns = (star.time, star.velocity, star.error, star.instrument)
    return Velocities(*(column[keep] for column in columns), name=name, notes=star.notes)


def average_runs(star: Velocities) -> Velocities:
    """A run of exposures through a transit, or of oscillations, tells little more than one."""
    rows = []
    for label in star.instruments:
        own = np.flatnonzero(star.instrument == label)
        gaps = np.flatnonzero(np.diff(star.time[own]) > RUN_GAP)
        for run in np.split(own, gaps + 1):
            # A short run is left as it is: each exposure is a group of its own.
            groups = [run] if len(run) >= RUN_LENGTH else np.split(run, len(run))
            for group in groups:
                weights = star.error[group] ** -2
                time = np.average(star.time[group], weights=weights)
                velocity = np.average(star.velocity[group], weights=weights)
                rows.append((time, velocity, np.median(star.error[group]), label))
    return Velocities(*zip(*rows, strict=True), name=star.name, notes=star.notes)


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """How each result stands to the catalogue's. None of the catalogue's values is kept."""
    gap = (ours.period - theirs.pl_orbper).abs()
    # Our error on the catalogue's side: a long tail the other way is no agreement.
    end = ours.period_high.where(theirs.pl_orbper > ours.period, ours.period_low)
    period_error = np.hypot(end - ours.period, theirs.pl_orbpererr1.fillna(0))
    agrees = gap < np.maximum(0.05 * theirs.pl_orbper, 3 * period_error)
    error = (theirs.pl_orbeccenerr1.abs() + theirs.pl_orbeccenerr2.abs()) / 2
    tension = (ours.eccentricity - theirs.pl_orbeccen) / np.hypot(ours.eccentricity_sd, error)
    return pd.DataFrame(
        {
            "period_agrees": agrees.astype("boolean").mask(gap.isna()),
            "eccentricity_tension": tension.round(1),
            "transits": (theirs.discoverymethod == "Transit") | theirs.conjunction.notna(),
            "ephemeris": theirs.conjunction.notna(),
        }
    )


def nearest(ours: pd.DataFrame, catalogue: pd.DataFrame) -> pd.DataFrame:
    """For each of our planets, the one of its star whose listed period is closest."""
    rows = []
    for star, period in zip(ours.star, ours.period, strict=True):
        listed = catalogue[catalogue.hostname == star]
        rows.append(np.log(listed.pl_orbper / period).abs().fillna(np.inf).idxmin())
    return catalogue.loc[rows].set_axis(ours.index)


def save(
    surveys: list[Survey], account: pd.DataFrame, catalogue: pd.DataFrame, out: Path
) -> pd.DataFrame:
    """Write the account of every star, the planets, their samples and the catalogue's histogram."""
    summary = pd.concat([survey.summary for survey in surveys]).sort_values(["star", "planet"])
    fitted = summary.groupby("star")[["status", "detected_planets", "outliers", "warnings"]].first()
    stars = account.set_index("star").combine_first(fitted)
    unseen = (stars.status == "ok") & (stars.listed > 1) & (stars.detected_planets == 0)
    stars.loc[unseen, "status"] = "none of several seen"
    stars = stars[
        ["status", "files", "listed", "velocities", "offsets", "span", *fitted.columns[1:]]
    ]

    ours = summary[summary.star.map(stars.status) == "ok"]
    ours.index = pd.Index(ours.star + ours.planet.map(" planet {:.0f}".format), name="object")
    theirs = nearest(ours, catalogue)
    measured = [c for c in ours if c.startswith(("period", "amplitude", "eccentricity"))]
    planets = ours[["star", "ess", "detected", *measured]].join(compare(ours, theirs))

    listed = theirs.pl_orbeccen[planets.period_agrees.fillna(False)].dropna()
    histogram = _histogram(listed)
    samples = _samples_table(surveys, stars.status)

    out.mkdir(parents=True, exist_ok=True)
    write_atomically(out / "stars.csv", stars.to_csv(float_format="%.7g"))
    write_atomically(out / "planets.csv", planets.to_csv(float_format="%.7g"))
    write_atomically(out / "catalogue_histogram.csv", histogram.round(2).to_csv(index=False))
    text = samples.to_csv(index=False)
    write_atomically(out / "samples.csv.gz", gzip.compress(text.encode(), mtime=0))
    return stars


def _histogram(e: pd.Series) -> pd.DataFrame:
    """The catalogue's eccentricities in 20 bins, after one of no width for those fixed at zero."""
    counts, edges = np.histogram(e[e > 0], np.linspace(0, 1, 21))
    return pd.DataFrame(
        {"low": [0, *edges[:-1]], "high": [0, *edges[1:]], "planets": [sum(e == 0), *counts]}
    )


def _samples_table(surveys: list[Survey], status: pd.Series) -> pd.DataFrame:
    """Thinned draws of each planet of the stars whose status is ok."""
    fits = [fit for survey in surveys for fit in survey.fits() if status[fit.name] == "ok"]
    tables = []
    for fit in sorted(fits, key=lambda fit: fit.name):
        draws = fit.thin(KEPT_SAMPLES).draws
        for planet in range(fit.planets):
            columns = {
                "object": f"{fit.name} planet {planet + 1}",
                "system": fit.name,
                "prior": "uniform",
                "eccentricity": _shortened(draws.eccentricity[:, planet]),
                "period": _shortened(draws.period[:, planet]),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def stored_samples() -> list[Samples]:
    """What `save` wrote, with each system named after its star alone and not the file's path."""
    found: Any = read_samples(
        REAL_PLANETS / "samples.csv.gz", quantities=["eccentricity", "period"]
    )
    return [one.replace(system=one.name.rpartition(" planet ")[0], source="") for one in found]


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
    """Fit the archive's planet hosts, and keep thinned samples."""
    archive = local_copy("nasa-archive-rv")
    if archive is None:
        raise click.UsageError("the archive is not here; run `eccbook fetch nasa-archive-rv`")
    lines, stars = zip(*select(archive), strict=True)
    admitted = [star for star in stars if star is not None]
    catalogue = read_catalogue(archive)
    try:
        with warnings.catch_warnings(action="ignore", category=EccbookWarning):  # See stars.csv.
            surveys = list(fit_all(admitted, catalogue, fits, jobs))
    except InputError as problem:
        raise click.UsageError(str(problem)) from None
    account = save(surveys, pd.DataFrame(lines), catalogue, out)
    click.echo(account.status.value_counts().to_string(header=False))


if __name__ == "__main__":
    main()
