"""The priors that kima, juliet and bilby record, from their text to a density."""

import re

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import InterimPrior
from eccbook.io.tables import Table
from eccbook.io.tables.files import read_bytes, to_utf8

_NUMBER = r"-?(?:inf|[\d.]*\d\.?(?:e[+-]?\d+)?)"


def text_beside(table: Table, name: str) -> str:
    """The text of another file in the table's folder, or nothing if it is missing."""
    path = table.path.with_name(name)
    if not path.is_file():
        return ""
    data, _ = to_utf8(read_bytes(path), path)
    return data.decode()


def recorded_prior(text: str, x: Floats) -> InterimPrior | Floats | None:
    """A prior such as "Uniform(0, 1)", or None for a kind that the user must name.

    One that `InterimPrior` cannot hold is given as its density at the samples `x`.
    """
    kind, _, arguments = text.lower().removeprefix("truncated").partition("(")
    kind = kind.replace("gaussian", "normal").replace("jeffreys", "loguniform")
    numbers = _numbers_in(arguments)
    if kind == "kumaraswamy" and len(numbers) == 2:
        return _kumaraswamy(x, *numbers)

    translated = _translate(kind, numbers)
    if translated is None:
        return None
    family, limits = translated
    support = (limits[0], limits[1]) if len(limits) == 2 else None
    try:
        return InterimPrior.parse(family, support)
    except InputError:
        return None


def fixed_value(text: str) -> float | None:
    """The value in a prior such as "fixed(0.0)", "DeltaFunction(0)" or "0.0", if it is one."""
    match = re.fullmatch(r"(?:fixed|deltafunction)\((.*)\)|([-+\d.e]+)", text.lower())
    numbers = _numbers_in(match[1] or match[2] or "") if match else []
    return numbers[0] if numbers else None


def constraint_limits(text: str) -> Bounds | None:
    """The limits in bilby's "Constraint(0, 0.4)", if the text is such."""
    kind, _, arguments = text.lower().partition("(")
    numbers = _numbers_in(arguments)
    return (numbers[0], numbers[1]) if kind == "constraint" and len(numbers) == 2 else None


def _numbers_in(arguments: str) -> list[float]:
    unquoted = re.sub(r"'[^']*'", "", arguments)  # A name may hold digits.
    return [float(number) for number in re.findall(_NUMBER, unquoted)]


def _kumaraswamy(x: Floats, a: float, b: float) -> Floats:
    """p(x) = a b x^(a−1) (1 − x^a)^(b−1)"""
    x = x.clip(1e-12, 1 - 1e-12)  # At either end it may be 0 or ∞.
    return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)


def _translate(kind: str, numbers: list[float]) -> tuple[str, list[float]] | None:
    """The distribution as `InterimPrior.parse` takes it, and the limits at which it is cut."""
    match kind, numbers:
        case "uniform" | "loguniform", [low, high]:
            return kind, [low, high]
        case "uniformangle", _:
            return "uniform", []
        case "modifiedloguniform" | "modloguniform", [knee, high]:
            return f"modified-log-uniform:{knee}", [0, high]
        case "normal", [mean, sd, *limits]:
            return f"normal:{mean},{sd}", limits
        case "halfnormal", [sd]:
            return f"scipy.halfnorm:0,{sd}", []
        case "lognormal", [mu, sd]:
            return f"log-normal:{np.exp(mu)},{sd}", []
        case "rayleigh", [scale, *limits]:
            return f"rayleigh:{scale}", limits
        case "powerlaw", [exponent, *limits]:
            return f"power:{exponent}", limits
        case "exponential", [scale, *limits]:
            return f"scipy.expon:0,{scale}", limits
        case "cauchy" | "laplace", [centre, scale, *limits]:
            return f"scipy.{kind}:{centre},{scale}", limits
        case "gamma", [shape]:
            return f"scipy.gamma:{shape},0,1", []
        case "gamma", [shape, scale, *_]:
            return f"scipy.gamma:{shape},0,{scale}", []
        case "beta", [a, b] | [a, b, 0, 1]:
            return f"beta:{a},{b}", []
        case "beta", [a, b, low, high]:  # It is stretched, not cut.
            return f"scipy.beta:{a},{b},{low},{high - low}", []
    return None
