"""Each planet's quantities in a chain: their values, units and interim priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.density import InterimPrior
from eccbook.io.samples.chain import Chain, Source, find_planets, unit_of
from eccbook.io.samples.peers import recorded_prior
from eccbook.samples.draws import PriorLike


@dataclass(frozen=True)
class Sampled:
    """One quantity of one planet. `raw` and `prior` are in the file's unit."""

    chain: Chain
    columns: tuple[int, ...]
    """Those that it was read from, and then any of its prior."""
    raw: Floats
    factor: float
    unit: str | None
    prior: InterimPrior | np.ndarray | None
    """An array has the density at each row, or the text that names each row's prior."""
    note: str

    def prior_at(self, rows: Ints) -> PriorLike:
        """One object's prior, on the quantity in its new unit."""
        place = self.chain.table.place
        prior = self.prior[rows] if isinstance(self.prior, np.ndarray) else self.prior
        if isinstance(prior, np.ndarray) and prior.dtype == object:
            try:
                if len(set(prior) - {""}) > 1:
                    raise InputError("this object's rows name different priors; name one")
                prior = InterimPrior.parse(max(prior)) if any(prior) else None
            except InputError as problem:
                raise InputError(f"{place(rows[0])}: {problem}") from None
        if isinstance(prior, InterimPrior):
            if self.factor == 1 or not (prior.support or (prior.shape and prior.kind != "power")):
                return prior
            prior = np.exp(prior.log_density(self.raw[rows], (0, np.inf)))
        if prior is None or np.isnan(prior).all():
            return None
        for row in np.flatnonzero(~(prior > 0)):
            raise InputError(
                f"{place(rows[row])}: the prior is {prior[row]:g}, but a density must be "
                "positive; give the interim density itself, not its logarithm"
            )
        return prior / self.factor

    def check(self, bounds: Bounds) -> None:
        table, values = self.chain.table, self.raw * self.factor
        if (bad := np.flatnonzero((values < bounds[0]) | (values > bounds[1]))).size:
            raise InputError(
                f"{table.place(bad[0])}: {table.label(self.columns[0])} gives {values[bad[0]]:g}, "
                f"outside the bounds {bounds[0]:g} to {bounds[1]:g} ({len(bad)} such in all); "
                "correct it, or widen --bounds"
            )


Planets = dict[int, dict[str, Sampled]]


def read_planets(chain: Chain, quantities: Sequence[str], doubts: list[str]) -> Planets:
    """By each planet's number. One that the fit held fixed is left out."""
    table, main = chain.table, quantities[0]
    sources, strays = find_planets(chain, quantities)
    planets: Planets = {n: {} for n in sources}
    for n, planet in sources.items():
        for quantity, source in planet.items():
            if quantity != main and not table.is_numeric(source.columns[0]):
                doubts += table.lookalikes(source.columns[0])  # It will be a covariate.
                continue
            bare = ["prior", "interim_prior"] if quantity == main else []
            stated = table.find(f"prior_{quantity}", f"{quantity}_prior", *bare)
            if stated is not None and len(sources) > 1:
                raise InputError(
                    f"{table.path}: one column of priors cannot serve {len(sources)} planets; "
                    "give each planet its own rows, with a column 'object'"
                )
            planets[n][quantity] = _read(chain, source, quantity, stated, doubts)
    doubts += [
        f"{table.label(i)} was left out; if it is another planet's, name them ecc1, ecc2, …"
        for i in strays
        if len(set(table.columns[i][:1000].tolist())) > 1
    ]
    fixed = [n for n, own in planets.items() if not own or np.ptp(own[main].raw) == 0]
    if fixed and (len(planets) > 1 or chain.flat):
        cause = (
            f"the chain has no samples of {main} for planet {', '.join(map(str, fixed))}, as when "
            f"{'RadVel' if 'RadVel' in chain.about else 'a fit'} holds it fixed; "
            "fit again with it free"
        )
        if not (planets := {n: own for n, own in planets.items() if n not in fixed}):
            raise InputError(f"{table.path}: {cause}")
        doubts.append(f"{cause}. That planet is left out")
    return planets


def _read(
    chain: Chain, source: Source, quantity: str, stated: int | None, doubts: list[str]
) -> Sampled:
    """The prior is a column's, or what the file records, or what the code's basis implies."""
    table, columns, implied = chain.table, source.columns, source.basis.flat_prior
    raw = source.basis.convert(*(table.numbers(i, allow_empty=True) for i in columns))
    names = [table.names[i] for i in columns]
    note = f"{quantity} from {' and '.join(names) if names[1:] else table.label(columns[0])}"
    factor, unit = unit_of(table, source, quantity)
    note += f", times {factor:.6g}{f' to give {unit}' if unit else ''}" * (factor != 1)
    prior: InterimPrior | np.ndarray | None = None
    if stated is not None:
        columns, numeric = (*columns, stated), table.is_numeric(stated)
        prior = table.numbers(stated, allow_empty=True) if numeric else table.text(stated)
    elif recorded := [chain.priors[name] for name in names if name in chain.priors]:
        note += f", whose prior is recorded as {' and '.join(recorded)}"
        flat = [text for text in recorded if text.lower().startswith("uniform(")]
        if source.basis.convert in (np.asarray, np.abs):
            prior = recorded_prior(recorded[0], raw)
        elif implied and len(flat) == len(names):
            prior = InterimPrior.parse(implied)
        if prior is None and np.ptp(raw):
            doubts.append(f"{note}; eccbook cannot use that, so --interim-prior must match it")
    elif chain.flat and implied:
        prior = InterimPrior.parse(implied)
        note += f", which implies the interim prior {implied}"
    return Sampled(chain, columns, raw, factor, unit, prior, note)
