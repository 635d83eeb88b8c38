"""Whether a survey's answer is about the region that was asked for, and counts all its planets."""

from collections.abc import Iterator, Sequence

import numpy as np

from eccbook.notes import Note
from eccbook.population.inputs.hosts import HostPoints
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.rates import ORDINALS, Occurrence
from eccbook.population.result import Population

# How far the count may move, in its standard deviations, before a warning:
MAX_MIXED_SHIFT = 1.0  # if each star at a lower cap had as many planets as the highest allows
MAX_CAP_SHIFT = 2.0  # if each star at its cap had one more planet
MOST_NAMES = 6


def survey_warnings(population: Population, likelihood: Likelihood) -> Iterator[Note]:
    model = population.model
    if not isinstance(model, Occurrence):
        return
    yield from _about_cut_region(model)

    stars = [star for star in likelihood.systems if isinstance(star, HostPoints)]
    full = [star for star in stars if star.full]
    at_lower_cap = [star for star in full if star.cap < model.most]
    error = population.occurrence["planets_per_star"].sd

    missed = sum(model.most - star.cap for star in at_lower_cap) / len(stars)
    if missed > MAX_MIXED_SHIFT * error:
        yield _mixed_caps(at_lower_cap, model.most, missed)
        full = [star for star in full if star.cap == model.most]
    if len(full) / len(stars) > MAX_CAP_SHIFT * error:
        yield _many_at_the_cap(full, len(stars))


def survey_notes(population: Population) -> Iterator[Note]:
    """The limits of the region that the user left to the fits."""
    model = population.model
    if not isinstance(model, Occurrence):
        return
    for quantity, asked in model.asked.items():
        if not np.isfinite(asked).all():
            low, high = model.within[quantity]
            yield Note(
                "region from the fits",
                f"the answer is about planets with {quantity} from {low:g} to {high:g}, as far as "
                "any fit looked; `within=...` sets other limits",
            )


def _about_cut_region(model: Occurrence) -> Iterator[Note]:
    for quantity, asked in model.asked.items():
        low, high = model.within[quantity]
        moved = np.isfinite(asked) & np.not_equal(asked, (low, high))
        if moved.any():
            yield Note(
                "region cut",
                f"the region was cut to {quantity} from {low:g} to {high:g}, since no fit's prior "
                f"reaches further. The answer is about that, and not {asked[0]:g} to "
                f"{asked[1]:g}: narrow `within=...`, or fit again with a wider prior",
            )


def _mixed_caps(stars: Sequence[HostPoints], most: int, missed: float) -> Note:
    return Note(
        "mixed caps",
        f"the fits have different caps on the number of planets. Stars that fill a cap below "
        f"{most} ({_names(stars)}) are taken to have no more in the region. That is right if you "
        f"saw that they needed no more; otherwise up to {missed:.2g} planets per star are missing. "
        f"Fit them again with `Prior(max_planets={most})`",
    )


def _many_at_the_cap(stars: Sequence[HostPoints], total: int) -> Note:
    higher = max(star.cap for star in stars) + 1
    remedy = f"Fit every star again with `Prior(max_planets={higher})` or more"
    if higher > len(ORDINALS):
        remedy = "No fit takes more, so quote it as one"
    return Note(
        "many stars at the cap",
        f"many stars fill the cap on the number of planets: {len(stars)} of the {total} "
        f"({_names(stars)}). They may have more, so the number per star is a lower limit, and "
        f"the orbits are of the strongest planets. {remedy}",
    )


def _names(stars: Sequence[HostPoints]) -> str:
    names = ", ".join(star.name for star in stars[:MOST_NAMES])
    others = len(stars) - MOST_NAMES
    return f"{names} and {others} more" if others > 0 else names
