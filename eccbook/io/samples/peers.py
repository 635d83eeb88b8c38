"""Which code wrote a table, and what follows from that: its priors, units and quirks."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eccbook.base import InputError
from eccbook.io.samples.chain import BILBY_FORMAT, ChainTable
from eccbook.io.samples.kima import kima_chain
from eccbook.io.samples.recorded import text_beside
from eccbook.io.tables import Table

# The arguments of bilby's priors, in the order in which `recorded_prior` takes them.
_BILBY_ARGUMENTS = ("mu", "sigma", "alpha", "beta", "k", "theta", "minimum", "maximum")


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
        description = "a RadVel chain; priors added to the fit are not in the file"
        return ChainTable(table, description, flat=True, logarithms=True, fitter="RadVel")
    if {"P", "e", "M0", "K"} <= names:
        return _joker(table)
    if roots & {"sesinomega_p", "esinomega_p"} or {"ecc_p", "t0_p"} <= roots:
        return _juliet(table)
    return ChainTable(table)


def _is_radvel(table: Table, roots: set[str]) -> bool:
    has_log_probability = table.find("lnprobability") is not None
    if not roots & {"per", "logper", "tc", "tp", "k", "logk"}:
        return False
    if has_log_probability or roots & {"secosw", "ecosw", "se"}:
        return True
    return {"e", "w"} <= roots and bool(roots & {"tc", "tp"})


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
    lines = re.findall(r"(?m)^(\w+)\s+(\w+)\s+(\S+)", text_beside(table, "priors.dat"))
    for name, kind, arguments in lines:
        # What it calls exponential is a gamma distribution of that shape.
        priors[name] = f"{kind.replace('exponential', 'gamma')}({arguments})"
    degrees = {i: "deg" for i, name in enumerate(table.names) if re.fullmatch(r"omega_p\d+", name)}
    description = "juliet's samples"
    if not priors:
        description += ", with no priors.dat beside them"
    return ChainTable(replace(table, units=degrees | table.units), description, priors)


def _bilby(table: Table) -> ChainTable:
    """Its priors, with their units, are JSON within the result."""
    priors = {}
    units = {}
    try:
        recorded = json.loads(table.meta["priors"])
        for column, name in enumerate(table.names):
            prior = recorded.get(name)
            if isinstance(prior, Mapping):
                given = prior["kwargs"]
                numbers = [str(given[word]) for word in _BILBY_ARGUMENTS if word in given]
                priors[name] = f"{prior['__name__']}({', '.join(numbers)})"
                latex_unit = given.get("unit") or ""
                units[column] = re.sub(r"\\\w*rm|[${}\\]", "", latex_unit)
            elif prior:
                priors[name] = str(prior)
    except (ValueError, KeyError, TypeError, AttributeError) as problem:
        raise InputError(
            f"{table.path}: its priors are damaged ({problem}); make it again"
        ) from None
    return ChainTable(replace(table, units=units), "a bilby result", priors)
