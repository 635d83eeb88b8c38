"""Thinned fits of the 579 Keck stars under two models: `python -m eccbook.chapters.keck`.

Each draw keeps its e, κ and T in a byte each, which is finer than any population model resolves.
"""

import io
import json
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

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
from eccbook.star.result import StarFit
from eccbook.survey.run import fit_survey

UPGRADE = 2453236  # the Julian date of the spectrograph's new detector
_COMMON = Prior(period=(2, 20_000), trend=1)
PRIORS = {
    "paper": _COMMON,
    "full": replace(_COMMON, max_planets=3, outliers=True, correlated_noise=True),
}
KEPT = 1000  # draws for each number of planets
_DENSITIES = {name: _COMMON.density(name) for name in ("eccentricity", "amplitude", "period")}
_EVIDENCE = ("log_evidence", "log_evidence_error")
# A byte holds the prior's CDF at the draw. For e it holds the root of that, to resolve small e.
_POWER = np.array([[2], [1], [1]])


def load(model: str) -> list[Host]:
    """The stars. The paper's model has the evidence of no planet too, so they may be empty."""
    with np.load(KECK / f"{model}.npz") as file:
        stars = json.loads(file["stars"].tobytes())
        values = _decode(file["codes"], file["fresh"])

    # The draws lie end to end: by star, by number of planets, and by planet.
    interim = prior_draws(tuple(_DENSITIES.values()))
    hosts = []
    start = 0
    for star in stars:
        samples: dict[int, list[Samples]] = {}
        for planets, size in star.pop("draws"):
            for _ in range(planets):
                own = {name: column[start : start + size] for name, column in values.items()}
                planet = Samples(own, _DENSITIES, name=star["name"], detected=star["detected"] > 0)
                samples.setdefault(planets, []).append(planet)
                start += size
        star["warnings"] = tuple(star["warnings"])
        star |= {name: np.array(star[name]) for name in _EVIDENCE}
        hosts.append(Host(samples=samples, interim=interim, **star))
    return hosts


def _decode(codes: np.ndarray, fresh: np.ndarray) -> dict[str, Floats]:
    """Each quantity from its bytes. `fresh` has a bit for each row that repeats no other."""
    draw = np.cumsum(np.unpackbits(fresh, count=codes.shape[1]), dtype=np.int64)
    # Spread draws within their cells. The repeats of a draw stay equal, for the checks to see.
    within_cell = (np.sqrt([[2], [3], [5]]) * draw) % 1
    cdfs = ((codes + within_cell) / 256) ** _POWER
    return {name: _DENSITIES[name].ppf(cdf) for name, cdf in zip(_DENSITIES, cdfs, strict=True)}


def pack(fits: Iterable[StarFit]) -> bytes:
    """The file that `load` reads."""
    stars = []
    planets_cdfs = []
    for fit in fits:
        any_number = replace(fit.prior, max_planets=fit.prior.most_planets)
        (star,) = from_fit(replace(fit.thin(KEPT), prior=any_number), _DENSITIES)
        assert isinstance(star, Host)
        facts = {"name": star.name, "detected": star.detected, "warnings": star.warnings}
        facts |= {name: getattr(star, name).round(3).tolist() for name in _EVIDENCE}
        facts["draws"] = [(count, len(planets[0])) for count, planets in star.samples.items()]
        stars.append(facts)
        for planets in star.samples.values():
            for planet in planets:
                planets_cdfs.append([_DENSITIES[name].cdf(planet[name]) for name in _DENSITIES])

    cdfs = np.hstack(planets_cdfs)
    codes = np.minimum(256 * cdfs ** (1 / _POWER), 255).astype(np.uint8)
    fresh = np.packbits(np.diff(cdfs[0], prepend=-1) != 0)
    text = np.frombuffer(json.dumps(stars).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, stars=text, codes=codes, fresh=fresh)
    return buffer.getvalue()


def velocity_files() -> list[Path]:
    """Those of the California Legacy Survey's stars that have 20 or more rows."""
    folder = local_copy("keck-hires")
    if folder is None:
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
            # The warnings are kept with the fits.
            with warnings.catch_warnings(action="ignore", category=EccbookWarning):
                fit_survey(
                    stars,
                    fits / model,
                    PRIORS[model],
                    samples=4000,
                    split_at=[UPGRADE],
                    jobs=jobs,
                    progress=True,
                )
        files = sorted((fits / model).glob("*.nc"))
        out.mkdir(parents=True, exist_ok=True)
        write_atomically(out / f"{model}.npz", pack(map(load_fit, files)))
        click.echo(f"{model}: {len(files)} stars")


if __name__ == "__main__":
    main()
