"""Which code wrote a table, and what follows from that: its priors, units and quirks."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eccbook.base import InputError
from eccbook.io.samples.chain import BILBY_FORMAT, ChainTable
from eccbook.io.samples.kima import kima_chain
from eccbook.io.samples.recorded import constraint_limits, text_beside
from eccbook.io.tables import Table

# The arguments of bilby's priors, in the order in which `recorded_prior` takes them.
_BILBY_ARGUMENTS = ("mu", "sigma", "alpha", "beta", "k", "theta", "minimum", "maximum", "peak")
# Other people's names for what RadVel calls per, e and w.
_NOT_RADVELS = {"p", "period", "logp", "ecc", "omega"}


def recognise(table: Table) -> ChainTable:
    """Tell the code from the names of the columns."""
    if table.path.name.startswith("weighted_post_untransformed"):
        raise InputError(
            f"{table.path}: UltraNest's unit cube, not parameters; give weighted_post.txt"
        )
    names = set(table.names)
    # The names that end in a planet's number, less that number.
    roots = {name.lower().rstrip("0123456789") for name in names if name[-1:].isdigit()}
    if {"ndim", "maxNp", "Np"} <= names:
        return kima_chain(table)
    if table.format == BILBY_FORMAT:
        return _bilby(table)
    if {"esino", "ecoso", "sau"} <= roots:
        return _orvara(table)
    if _is_radvel(table, roots):
        return _radvel(table, lookalike=bool(roots & _NOT_RADVELS))
    if {"P", "e", "M0", "K"} <= names:
        return _joker(table)
    if _is_juliet(table, roots):
        return _juliet(table)
    return ChainTable(table)


def _is_radvel(table: Table, roots: set[str]) -> bool:
    has_log_probability = table.find("lnprobability") is not None
    if not roots & {"per", "logper", "tc", "tp", "k", "logk"}:
        return False
    if has_log_probability or roots & {"secosw", "sesinw", "ecosw", "esinw", "se"}:
        return True
    return {"e", "w"} <= roots and bool(roots & {"tc", "tp"})


def _is_juliet(table: Table, roots: set[str]) -> bool:
    if roots & {"sesinomega_p", "secosomega_p", "esinomega_p", "ecosomega_p"}:
        return True
    return "ecc_p" in roots and ("t0_p" in roots or table.path.with_name("priors.dat").is_file())


def _radvel(table: Table, lookalike: bool) -> ChainTable:
    kind = "a table with some of RadVel's names" if lookalike else "a RadVel chain"
    description = f"{kind}; priors added to the fit are not in the file"
    fitter = "a fit" if lookalike else "RadVel"
    return ChainTable(
        table, description, flat=True, logarithms=True, fitter=fitter, lookalike=lookalike
    )


def _orvara(table: Table) -> ChainTable:
    """What it calls esino and ecoso are √e sin ω and √e cos ω."""
    names = [re.sub(r"^e(sin|cos)o", r"se\1o", name) for name in table.names]
    return ChainTable(replace(table, names=names), "an orvara chain", flat=True)


def _joker(table: Table) -> ChainTable:
    """K is signed, and a negative one goes with an ω that is half a turn out."""
    columns = list(table.columns)
    column = table.find("omega", "w")
    if column is not None and table.units.get(column, "rad") == "rad":
        omega, _ = table.parse(column)
        amplitude, _ = table.parse("K")
        low = -np.pi if (omega < 0).any() else 0  # Keep to the file's range of ω.
        turned = (omega + np.pi - low) % (2 * np.pi) + low
        columns[column] = np.where(amplitude < 0, turned, omega)
    description = "samples from The Joker, which records no prior (its default is beta:0.867,3.03)"
    return ChainTable(replace(table, columns=columns), description)


def _juliet(table: Table) -> ChainTable:
    """Its priors are in a file of their own, and its ω in degrees."""
    priors = {}
    lines = re.findall(r"(?m)^[ \t]*(\w+)\s+(\w+)\s+(\S+)", text_beside(table, "priors.dat"))
    for name, kind, arguments in lines:
        # What it calls exponential is a gamma distribution of that shape.
        family = "gamma" if kind.lower() == "exponential" else kind
        priors[name] = f"{family}({arguments})"
    degrees = {i: "deg" for i, name in enumerate(table.names) if re.fullmatch(r"omega_p\d+", name)}
    description = "juliet's samples"
    if not priors:
        description += ", with no priors.dat beside them"
    else:
        description += "; any cap on e (ecclim) is not in the file"
    return ChainTable(replace(table, units=degrees | table.units), description, priors)


def _bilby(table: Table) -> ChainTable:
    """Its priors, with their units, are JSON within the result."""
    priors = {}
    units = {}
    try:
        recorded = json.loads(table.meta["priors"])
        for name, prior in recorded.items():
            if isinstance(prior, Mapping) and "kwargs" in prior:
                given = prior["kwargs"]
                numbers = [str(given[word]) for word in _BILBY_ARGUMENTS if word in given]
                priors[name] = f"{prior['__name__']}({', '.join(numbers)})"
                latex_unit = given.get("unit") or ""
                if name in table.names:
                    units[table.names.index(name)] = re.sub(r"\\\w*rm|[${}\\]", "", latex_unit)
            elif prior is not None and not name.startswith("__"):
                priors[name] = str(prior)
    except (ValueError, KeyError, TypeError, AttributeError) as problem:
        raise InputError(
            f"{table.path}: its priors are damaged ({problem}); make it again"
        ) from None

    # bilby keeps its constraints among the priors, though nothing is drawn from them.
    constraints = {}
    for name, text in list(priors.items()):
        limits = constraint_limits(text)
        if limits:
            constraints[name] = limits
            del priors[name]
    table = replace(table, units=units)
    return ChainTable(table, "a bilby result", priors, constraints=constraints)
