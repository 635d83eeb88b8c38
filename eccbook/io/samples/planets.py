"""Each planet's quantities in a chain: their values, units and interim priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.density import InterimPrior
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import ColumnSpec, conversion, find_planets
from eccbook.io.samples.priors import FoundPrior, find_prior
from eccbook.io.tables import Table
from eccbook.notes import Note
from eccbook.samples.stated import ASSUMED

_ROWS_INSPECTED = 1000  # enough to tell a constant from samples


@dataclass(frozen=True)
class SampledQuantity:
    """One quantity of one planet, in every row. `raw` and `prior` are in the file's unit."""

    table: Table
    columns: tuple[int, ...]
    """Those that it was read from, and then any of its prior."""
    raw: Floats
    factor: float
    """What turns `raw` into `unit`."""
    unit: str | None
    prior: InterimPrior | np.ndarray | None
    """An array has the density at each row, or the text that names each row's prior."""
    origin: str
    """Where the values came from, for a note."""
    prior_words: str = ""
    """Where the prior came from, to follow that."""
    prior_of_rows: Callable[[Ints], FoundPrior] | None = None
    """For a pair of coordinates, one of which may be fixed in some objects and not in others."""

    @property
    def provenance(self) -> str:
        """How it was read, for a note."""
        return self.origin + self.prior_words

    def of_object(self, rows: Ints) -> "SampledQuantity":
        """The same, with the prior of the object that has these rows."""
        if self.prior_of_rows is None:
            return self
        found = self.prior_of_rows(rows)
        return replace(self, prior=found.prior, prior_words=found.words)

    def prior_at(self, rows: Ints) -> InterimPrior | Floats | None:
        """One object's prior, on the quantity in its new unit."""
        prior = self.prior
        if isinstance(prior, np.ndarray):
            cells = prior[rows]
            prior = self._named_prior(cells, rows) if cells.dtype == object else cells
        if isinstance(prior, InterimPrior):
            depends_on_unit = prior.support or (prior.shape and prior.kind != "power")
            if self.factor == 1 or not depends_on_unit:
                return prior
            prior = np.exp(prior.log_density(self.raw[rows], (0, np.inf)))
        if prior is None or np.isnan(prior).all():
            return None

        bad = np.flatnonzero(~(prior > 0))
        if bad.size:
            raise InputError(
                f"{self.table.place(rows[bad[0]])}: the prior is {prior[bad[0]]:g}, but a density "
                "must be positive; give the interim density itself, not its logarithm"
            )
        # p(y) = p(x) / factor, for y = factor × x
        return prior / self.factor

    def check_bounds(self, bounds: Bounds) -> None:
        low, high = bounds
        values = self.raw * self.factor
        bad = np.flatnonzero((values < low) | (values > high))
        if bad.size:
            raise InputError(
                f"{self.table.place(bad[0])}: {self.table.label(self.columns[0])} gives "
                f"{values[bad[0]]:g}, outside the bounds {low:g} to {high:g} "
                f"({len(bad)} such in all); correct it, or widen `bounds=...`"
            )

    def _named_prior(self, cells: np.ndarray, rows: Ints) -> InterimPrior | None:
        """The one prior that an object's rows name. Some may be blank."""
        names = set(cells) - {""}
        place = self.table.place(rows[0])
        if len(names) > 1:
            raise InputError(f"{place}: this object's rows name different priors; name one")
        try:
            return InterimPrior.parse(names.pop()) if names else None
        except InputError as problem:
            raise InputError(f"{place}: {problem}") from None


Planets = dict[int, dict[str, SampledQuantity]]
"""By the planet's number, and then by quantity. The first quantity comes first."""


def read_planets(chain: ChainTable, quantities: Sequence[str], warnings: list[str]) -> Planets:
    """Read every planet but those that the fit held fixed, and add to `warnings`."""
    table = chain.table
    main = quantities[0]
    specs, unused = find_planets(chain, quantities)
    planets: Planets = {number: {} for number in specs}
    for number, planet in specs.items():
        for quantity, spec in planet.items():
            if quantity != main and not table.is_numeric(spec.columns[0]):
                warnings += table.lookalikes(spec.columns[0])  # It will be a covariate.
                continue
            prior_column = _find_prior_column(table, quantity, is_main=quantity == main)
            if prior_column is not None and len(specs) > 1:
                raise InputError(
                    f"{table.path}: one column of priors cannot serve {len(specs)} planets; "
                    "give each planet its own rows, with a column 'object'"
                )
            planets[number][quantity] = _read(chain, spec, quantity, prior_column, warnings)

    for column in unused:
        varies = len(set(table.columns[column][:_ROWS_INSPECTED].tolist())) > 1
        if varies:
            label = table.label(column)
            text = f"{label} was left out; if it is another planet's, name them ecc1, ecc2, …"
            warnings.append(Note("possible planet", text))
    return _without_fixed(chain, planets, main, warnings)


def _find_prior_column(table: Table, quantity: str, is_main: bool) -> int | None:
    names = [f"prior_{quantity}", f"{quantity}_prior"]
    if is_main:
        names += ["prior", "interim_prior"]
    return table.find(*names)


def _without_fixed(chain: ChainTable, planets: Planets, main: str, warnings: list[str]) -> Planets:
    """Leave out the planets whose `main` quantity is missing or constant."""
    fixed = [n for n, planet in planets.items() if not planet or np.ptp(planet[main].raw) == 0]
    is_plain_table = len(planets) == 1 and not chain.flat
    if not fixed or is_plain_table:
        return planets
    cause = (
        f"the chain has no samples of {main} for planet {', '.join(map(str, fixed))}, as when "
        f"{chain.fitter} holds it fixed; fit again with it free"
    )
    if len(fixed) == len(planets):
        raise InputError(f"{chain.table.path}: {cause}")
    warnings.append(Note("planet held fixed", f"{cause}. That planet is left out"))
    return {number: planet for number, planet in planets.items() if number not in fixed}


def _read(
    chain: ChainTable,
    spec: ColumnSpec,
    quantity: str,
    prior_column: int | None,
    warnings: list[str],
) -> SampledQuantity:
    """The prior is a column's, or what the file records, or what the code's basis implies."""
    table = chain.table
    columns = spec.columns
    names = [table.names[i] for i in columns]
    coordinates = [table.numbers(i, allow_empty=True) for i in columns]
    raw = spec.basis.convert(*coordinates)
    is_logarithm = spec.basis.convert is np.exp  # A logarithm has no unit to convert.
    factor, unit = (1.0, None) if is_logarithm else conversion(table, columns[0], quantity)

    origin = " and ".join(names) if len(names) > 1 else table.label(columns[0])
    provenance = f"{quantity} from {origin}"
    if is_logarithm:
        provenance += ", taken for a natural logarithm"
    if factor != 1:
        provenance += f", times {factor:.6g}"
        if unit:
            provenance += f" to give {unit}"

    if prior_column is not None:
        is_density = table.is_numeric(prior_column)
        read_cells = partial(table.numbers, allow_empty=True) if is_density else table.text
        prior = read_cells(prior_column)
        columns = (*columns, prior_column)
        return SampledQuantity(table, columns, raw, factor, unit, prior, provenance)

    def prior_of_rows(rows: Ints) -> FoundPrior:
        return find_prior(chain, spec, quantity, [values[rows] for values in coordinates])

    found = find_prior(chain, spec, quantity, coordinates)
    if found.doubt and np.ptp(raw):
        warnings.append(Note(found.doubt.kind, f"{provenance}{found.words}; {found.doubt}"))
    by_object = prior_of_rows if len(columns) > 1 else None
    return SampledQuantity(
        table, columns, raw, factor, unit, found.prior, provenance, found.words, by_object
    )


def doubts_of_priors(chain: ChainTable, planet: dict[str, SampledQuantity]) -> list[Note]:
    """A warning for each prior that rests on no more than a likeness to RadVel's columns."""
    doubts = []
    for quantity, sampled in planet.items():
        if chain.lookalike and isinstance(sampled.prior, InterimPrior) and sampled.prior.assumed:
            text = (
                f"the interim prior on {quantity} was taken to be {sampled.prior}, only because "
                "the columns resemble RadVel's; state it with `interim_prior=...`"
            )
            doubts.append(Note(f"{ASSUMED} on {quantity}", text))
    return doubts
