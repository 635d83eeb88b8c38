"""`eccbook fetch`: download an outside data set."""

from pathlib import Path

import click


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1)
@click.option(
    "--out",
    type=Path,
    metavar="DIR",
    help="Where to keep the data. The default is ECCBOOK_DATA, or else the user's cache.",
)
@click.option(
    "--mirror",
    metavar="ADDRESS",
    envvar="ECCBOOK_MIRROR",
    help="Download from ADDRESS/NAME/... instead of the original addresses.",
)
def command(names: tuple[str, ...], out: Path | None, mirror: str | None) -> None:
    """Download outside data sets, check them, and print where they are. No NAME lists them."""
    from eccbook.io.fetch import DATA_SETS, fetch

    if not names:
        for name, about in DATA_SETS.items():
            click.echo(f"{name:18} {about}")
    for name in DATA_SETS if names == ("all",) else names:
        click.echo(fetch(name, out, mirror=mirror, progress=True))
