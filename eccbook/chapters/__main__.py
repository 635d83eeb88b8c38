"""Fill the cache that the chapters share: python -m eccbook.chapters."""

import click
import numpy as np

from eccbook.chapters.surveys import SURVEYS, fitted_survey


@click.command(help="Fit the book's simulated surveys, unless they are in the cache.")
@click.option("--jobs", type=click.IntRange(1), help="Worker processes. Default: every core.")
def main(jobs: int | None) -> None:
    for name in SURVEYS:
        survey = fitted_survey(name, jobs=jobs)
        click.echo(
            f"{name}: {len(survey)} stars, {np.sum(~survey.converged)} unconverged; effective "
            f"sample size: median {np.median(survey.ess):.0f}, least {survey.ess.min():.0f}"
        )


if __name__ == "__main__":
    main()
