"""Thinned fits of the 579 Keck stars under two models: `python -m eccbook.chapters.keck`.

Each draw keeps its e, κ and T in a byte each, which is finer than any population model resolves.
"""

import io
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from eccbook.atomic import write_atomically
from eccbook.base import EccbookWarning, Floats
from eccbook.data import KECK
from eccbook.io.fetch import local_copy, sources
from eccbook.io.results.star import load_fit
from eccbook.io.velocities.read import read_velocities
from eccbook.samples.draws import Host, Samples
from eccbook.samples.fits import from_fit, prior_draws
from eccbook.star.prior import Prior
from eccbook.survey.run import fit_survey

UPGRADE = 2453236  # the Julian date of the spectrograph's new detector
_COMMON = Prior(period=(2, 20_000), trend=1)
PRIORS = {
    "paper": _COMMON,
    "full": replace(_COMMON, max_planets=3, outliers=True, correlated_noise=True),
}
KEPT = 1000
_LAWS = {name: _COMMON.density(name) for name in ("eccentricity", "amplitude", "period")}
_EVIDENCE = ("log_evidence", "log_evidence_error")
_POWER = np.array([[2], [1], [1]])  # A byte holds the prior's cdf; for e, its root.


def load(model: str) -> list[Host]:
    """The stars. The paper's model has the evidence of no planet too, so they may be empty."""
    with np.load(KECK / f"{model}.npz") as file:
        stars, codes = json.loads(file["stars"].tobytes()), file["codes"]
        draw = np.cumsum(np.unpackbits(file["fresh"], count=codes.shape[1]), dtype=np.int64)
    # Spread draws within their cells. The repeats of a draw stay equal, for the checks to see.
    within = (np.sqrt([[2], [3], [5]]) * draw) % 1
    shares = ((codes + within) / 256) ** _POWER
    values = {name: law.ppf(u) for (name, law), u in zip(_LAWS.items(), shares, strict=True)}
    found, end = list[Host](), 0
    for star in stars:
        samples: dict[int, list[Samples]] = {}
        own = {"name": star["name"], "detected": star["detected"] > 0}
        for count, size in star.pop("draws"):
            for _ in range(count):
                rows, end = slice(end, end + size), end + size
                planet = Samples({k: x[rows] for k, x in values.items()}, _LAWS, **own)
                samples.setdefault(count, []).append(planet)
        star["warnings"] = tuple(star["warnings"])
        star |= {name: np.array(star[name]) for name in _EVIDENCE}
        found.append(Host(samples=samples, interim=prior_draws(tuple(_LAWS.values())), **star))
    return found


def pack(fits: Any) -> bytes:
    stars, draws = [], list[Floats]()
    for fit in fits:
        any_number = replace(fit.prior, max_planets=fit.prior.most_planets)
        (star,) = from_fit(replace(fit.thin(KEPT), prior=any_number), _LAWS)
        facts = {"name": star.name, "detected": star.detected, "warnings": star.warnings}
        facts |= {name: getattr(star, name).round(3).tolist() for name in _EVIDENCE}
        samples = star.samples
        stars.append(facts | {"draws": [(n, len(planets[0])) for n, planets in samples.items()]})
        for planet in (planet for planets in samples.values() for planet in planets):
            draws.append(np.array([law.cdf(planet[name]) for name, law in _LAWS.items()]))
    shares = np.hstack(draws)
    codes = np.minimum(256 * shares ** (1 / _POWER), 255).astype(np.uint8)
    fresh = np.packbits(np.diff(shares[0], prepend=-1) != 0)
    text, buffer = np.frombuffer(json.dumps(stars).encode(), np.uint8), io.BytesIO()
    np.savez_compressed(buffer, stars=text, codes=codes, fresh=fresh)
    return buffer.getvalue()


def velocity_files() -> list[Path]:
    """Those of the California Legacy Survey's stars that have 20 or more rows."""
    if (folder := local_copy("keck-hires")) is None:
        raise click.UsageError("the velocities are not here; run `eccbook fetch keck-hires`")
    files = (folder.parent / source.file for source in sources("keck-hires"))
    return [file for file in files if file.suffix == ".vels"]


def of_our_stars(table: Path, column: str) -> pd.DataFrame:
    """The rows of a table of that survey whose `column` names one of them, with ours as `star`."""
    rows = pd.read_csv(table, dtype={column: str})
    stems = (Path(source.file).stem for source in sources("keck-hires"))
    names = {stem.lower().removesuffix("_keck").removeprefix("hd"): stem for stem in stems}
    hosts = rows[column].str.lower().str.removeprefix("hd")
    return rows.assign(star=hosts.map(names)).dropna(subset="star")


@click.command()
@click.argument("models", nargs=-1, type=click.Choice(list(PRIORS)))
@click.option("--fits", type=Path, default=".cache/keck", show_default=True, help="Full fits.")
@click.option("--thin-only", is_flag=True, help="Take the fits in FITS/MODEL as they are.")
@click.option("--out", type=Path, default=KECK, help="The default is the package's copy.")
@click.option("--jobs", type=int, help="Processes; by default, one for each core.")
def main(models: list[str], fits: Path, thin_only: bool, out: Path, jobs: int | None) -> None:
    """Fit the Keck stars, blind, with each model, and keep thinned draws."""
    for model in models or PRIORS:
        if not thin_only:
            stars = read_velocities(velocity_files())
            options: Any = dict(samples=4000, split_at=UPGRADE, jobs=jobs)
            # The warnings are kept with the fits.
            with warnings.catch_warnings(action="ignore", category=EccbookWarning):
                fit_survey(stars, fits / model, PRIORS[model], progress=True, **options)
        files = sorted((fits / model).glob("*.nc"))
        out.mkdir(parents=True, exist_ok=True)
        write_atomically(out / f"{model}.npz", pack(map(load_fit, files)))
        click.echo(f"{model}: {len(files)} stars")


if __name__ == "__main__":
    main()
