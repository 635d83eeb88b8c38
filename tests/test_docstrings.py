"""`help()` alone is enough to use any public name."""

import inspect
import re
from pkgutil import resolve_name

import api
import pytest
from numpydoc.docscrape import NumpyDocString


def documented(thing, section):
    entries = NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))[section]
    return {name for entry in entries for name in re.findall(r"\w+", entry.name or entry.type)}


def undocumented_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    names = {one.name for one in parameters if one.kind != one.VAR_KEYWORD} - {"self"}
    return names - documented(function, "Parameters")


def public_methods(name, kind):
    listed = api.MEMBERS.get(api.short(name), ())
    if api.short(name) in api.ALL_PUBLIC:
        listed = [member for member in vars(kind) if not member.startswith("_")]
    return [
        getattr(kind, member) for member in listed if inspect.isfunction(vars(kind).get(member))
    ]


@pytest.mark.parametrize("name", api.NAMES)
def test_every_parameter_of_a_public_name_is_described(name):
    thing = resolve_name(name)
    assert not thing.__doc__.startswith(f"{api.short(name)}("), "a dataclass wrote that itself"
    if api.short(name) not in api.NOT_CALLED:
        assert undocumented_parameters(thing) == set()
    if inspect.isclass(thing):
        for method in public_methods(name, thing):
            assert method.__doc__, method
            assert undocumented_parameters(method) == set(), method
    elif inspect.signature(thing).return_annotation is not None:
        assert documented(thing, "Returns")


@pytest.mark.parametrize("name", ["simulate", "read_velocities", "fit", "read_samples", "infer"])
def test_the_main_names_have_an_example(name):
    assert ">>> " in resolve_name(f"eccbook.{name}").__doc__


def test_a_parameter_that_is_left_out_is_noticed():
    def double(x, times):
        """Double a number.

        Parameters
        ----------
        x : float
        """

    assert undocumented_parameters(double) == {"times"}
