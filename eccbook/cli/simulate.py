"""`eccbook simulate`: the paper's surveys as plain tables."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from eccbook.atomic import remove_partial, write_atomically
from eccbook.base import InputError

TRUTH_COLUMNS = ("period", "amplitude", "phase", "eccentricity", "omega", "offset", "jitter")


@click.command("simulate", context_settings={"show_default": True})
@click.option(
    "--truth",
    default="st4",
    type=click.Choice(["st4", "gaussian"], case_sensitive=False),
    help="The true distribution of eccentricity.",
)
@click.option("--stars", default=300, type=click.IntRange(1, 10**7), help="How many stars.")
@click.option("--seed", default=0, type=click.IntRange(min=0), help="Fixes the whole survey.")
@click.option("--out", required=True, metavar="DIR", type=Path, help="Folder for the tables.")
@click.option("--velocities", default=30, type=click.IntRange(1, 10**5), help="For each star.")
@click.option("--baseline", default=1000.0, help="Length of the survey in days.")
@click.option("--jitter", default=0.0, help="Noise in m/s that the errors leave out.")
@click.option("--outliers", default=0.0, help="Share of velocities with ten times the noise.")
@click.option("--overwrite", is_flag=True, help="Replace tables of another simulation.")
def command(truth: str, out: Path, overwrite: bool, **options: Any) -> None:
    """Simulate one of the paper's surveys.

    Writes DIR/rv/STAR.csv for `eccbook fit`, and apart from them the true orbits, DIR/truth.csv.
    """
    from eccbook.velocities.simulate import simulate

    stars, orbits = simulate(truth, **options)
    tables = {}
    for star in stars:
        columns = {"time": star.time, "velocity": star.velocity, "error": star.error}
        tables[out / "rv" / f"{star.name}.csv"] = _as_csv(columns)
    true_values = {name: getattr(orbits, name)[:, 0] for name in TRUTH_COLUMNS}
    tables[out / "truth.csv"] = _as_csv({"star": [star.name for star in stars], **true_values})

    _refuse_another_survey(out, tables, overwrite)
    (out / "rv").mkdir(parents=True, exist_ok=True)
    for folder in (out, out / "rv"):
        remove_partial(folder, {path.name for path in tables})
    for path, text in tables.items():
        write_atomically(path, text)
    click.echo(
        f"{len(stars)} stars of the {truth} survey are in {out / 'rv'}, and their true orbits in "
        f"{out / 'truth.csv'}.\nTheir mean eccentricity is {orbits.eccentricity.mean():.3f}."
    )


def _refuse_another_survey(out: Path, tables: dict[Path, str], overwrite: bool) -> None:
    # Stars left from another survey would be fitted with these, and are in no truth.csv.
    strays = sorted(set(out.glob("rv/*.csv")) - tables.keys())
    if strays:
        raise InputError(f"{strays[0]} is no part of this survey; name another folder with --out")
    for path, text in tables.items():
        if not overwrite and path.exists() and path.read_bytes() != text.encode():
            raise InputError(
                f"{path} holds other values; name another folder with --out, or use --overwrite"
            )


def _as_csv(columns: Mapping[str, Iterable[object]]) -> str:
    """Every digit is kept, so that the files fit exactly as the simulated arrays do."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)
