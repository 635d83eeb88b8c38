"""A population as a table, with its units, the edges of its bins, and its region."""

from collections.abc import Iterator
from itertools import pairwise, product

from eccbook.base import Bounds, InputError
from eccbook.papers.latex import INTERVALS, UNITS, Row, escaped, interval, table, warning_notes
from eccbook.population.models.axes import Bins
from eccbook.population.models.binned import Step
from eccbook.population.models.families import Exponential, Gaussian, LogNormal, Rayleigh
from eccbook.population.models.model import Model, Part
from eccbook.population.models.rates import ORDINALS, OUTSIDE
from eccbook.population.result import Population, summaries
from eccbook.units import UNITS as LIBRARY_UNITS

# The parameters that have the unit of their model's quantity.
WITH_UNIT = {
    Rayleigh: ("sigma",),
    Exponential: ("scale",),
    Gaussian: ("mu", "sigma"),
    LogNormal: ("median",),
}
LABELS = {"planets_per_star": "planets per star", "hosts": "fraction of stars with a planet"}


def population_table(population: Population) -> str:
    """A population's summaries, parameters and bins as a LaTeX table, with its warnings beneath.

    Parameters
    ----------
    population : Population
        What `infer` or `load_population` returned.

    Returns
    -------
    str
        A tabular and its notes, which need no package. A long table is cut into several.
    """
    if not isinstance(population, Population):
        raise InputError(f"population_table takes a Population, not a {type(population).__name__}")
    rows = [*_summary_rows(population), *_parameter_rows(population)]
    notes = [*_notes(population), *warning_notes(population.warnings)]
    return table(["Quantity", "Unit", "Value"], rows, notes)


def _unit(model: Model, quantity: str) -> str:
    unit = LIBRARY_UNITS.get(quantity) or model._units.get(quantity)
    return UNITS.get(unit, escaped(unit)) if unit else ""


def _name(quantity: str) -> str:
    known = {"amplitude": "semi-amplitude", "semi_major_axis": "semi-major axis"}
    return escaped((known | {"minimum_mass": "minimum mass"}).get(quantity, quantity))


def _range(model: Model, quantity: str, bounds: Bounds, figures: int = 6) -> str:
    low, high = (f"{float(f'{edge:.{figures}g}'):.12g}".replace("-", "$-$") for edge in bounds)
    return f"{_name(quantity)} {low} to {high} {_unit(model, quantity)}".rstrip()


def _leaves(part: Part) -> Iterator[Part]:
    """The simple models within a model, each with all that is put around its parameters' names."""
    if not hasattr(part.model, "parts"):
        yield part
    for inner in getattr(part.model, "parts", ()):
        yield from _leaves(
            Part(inner.model, part.prefix + inner.prefix, inner.suffix + part.suffix)
        )


def _summary_rows(population: Population) -> Iterator[Row]:
    model = population.model
    found = summaries(population)
    if population.occurrence:
        yield ["Occurrence in the region"]
    for name in population.occurrence:
        yield [escaped(LABELS.get(name, name)), "", interval(found.pop(name).draws)]
    for planets in range(len(population.multiplicity)):
        fraction = found.pop(f"stars with {planets}")
        yield [f"fraction of stars with exactly {planets}", "", interval(fraction.draws)]

    # The means of groups are of the first quantity that has a covariate.
    grouped = next((part.model for part in model.factors if part.model.covariates), model).quantity
    for quantity in model.modelled:
        yield [f"Distribution of {_name(quantity)}"]
        for name, estimate in found.items():
            if name.startswith("mean["):
                about, label = grouped, name
            elif name.removeprefix("mean ") in model.modelled:
                about, label = name.removeprefix("mean "), "mean"
            else:
                about, label = model.quantity, name
            if about == quantity:
                yield [escaped(label), _unit(model, quantity), interval(estimate.draws)]


def _parameter_rows(population: Population) -> Iterator[Row]:
    model = population.model
    estimates = dict(population.parameters)
    for name in ("hosts", "rate") if population.occurrence else ():
        estimates.pop(name, None)  # The summaries have it.

    units = {}
    bin_rows: list[Row] = []
    for leaf in _leaves(Part(model)):
        for name in WITH_UNIT.get(type(leaf.model), ()):
            units[leaf.prefix + name + leaf.suffix] = _unit(model, leaf.model.quantity)
        heights = f"{leaf.prefix}probability{leaf.suffix}"
        if isinstance(leaf.model, Step) and f"{heights}_1" in estimates:
            bin_rows.append([f"Fraction of the population in each bin {escaped(leaf.suffix)}"])
            for number, label in enumerate(_bin_labels(model, leaf.model), 1):
                fraction = estimates.pop(f"{heights}_{number}")
                bin_rows.append([label, "", interval(fraction.draws)])

    if estimates:
        yield ["Parameters of the model"]
    for name, estimate in estimates.items():
        label = name
        if population.multiplicity and name in ORDINALS:
            label = f"chance of a {name} planet, given the one before"
        yield [escaped(label), units.get(name, ""), interval(estimate.draws)]
    yield from bin_rows


def _bin_labels(model: Model, steps: Step) -> list[str]:
    """Each bin's edges, in the order of `probability`: the first quantity varies fastest."""
    ranges = []
    for axis in steps.axes:
        assert isinstance(axis, Bins)
        figures = 4
        while len({f"{edge:.{figures}g}" for edge in axis.edges}) < len(axis.edges):
            figures += 1
        ranges.append(
            [_range(model, axis.variable, ends, figures) for ends in pairwise(axis.edges)]
        )
    return [", ".join(reversed(cell)) for cell in product(*reversed(ranges))]


def _notes(population: Population) -> Iterator[str]:
    model = population.model
    noun = "stars" if population.multiplicity else "objects"
    yield f"{INTERVALS} They come from {len(population.objects)} {noun}."
    region = {quantity: axis.bounds for quantity, axis in model.modelled.items()}
    region |= getattr(model, "within", {})
    yield f"Region: {'; '.join(_range(model, *limits) for limits in region.items())}."
    for axis in model.axes:
        if axis.variable not in model.modelled and _unit(model, axis.variable):
            yield f"The groups are by {_name(axis.variable)}, in {_unit(model, axis.variable)}."
    stated = model.stated_hyperpriors().items()
    hyperpriors = "; ".join(f"{name} = {prior}" for name, prior in stated if OUTSIDE not in name)
    yield f"Model: {escaped(model.name)}. Hyperpriors: {escaped(hyperpriors or 'none')}."
    if population.checks is None:
        yield from warning_notes(["this result was made without its checks"])
