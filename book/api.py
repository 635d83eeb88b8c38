"""Write reference/api.md from the docstrings: python book/api.py

The page is plain Markdown, so that it reads the same in JupyterLab and on the site. The
docstrings are in NumPy's style, and their prose is Markdown.
"""

import ast
import doctest
import inspect
import re
import textwrap
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name

from numpydoc.docscrape import NumpyDocString

PAGE = Path(__file__).parent / "reference/api.md"
WIDTH = 76  # characters of code that fit the page

OPENING = """\
# Python API

<!-- Written by book/api.py: edit that or the docstrings, then run it. -->

The names on this page are the public interface. Units are days, m/s and radians
([conventions](conventions.md)).

```python
import eccbook

stars = eccbook.simulate("st4", stars=5).stars  # or eccbook.read_velocities
fits = [eccbook.fit(star) for star in stars]
population = eccbook.infer(fits, "beta")
print(population.mean, population.warnings)
eccbook.plot_population(population)
```

| Step | Call | Returns | More |
| --- | --- | --- | --- |
| Get velocities | {read_velocities}, {simulate} | {Velocities} | [Formats](formats.md) |
| Fit a star | {fit} | {StarFit} | [The sampler](sampler.md) |
| Fit many | {fit_survey} | {Survey} | [Surveys](surveys.md) |
| Read others' fits | {read_samples} | {Samples} | [Formats](formats.md) |
| Infer | {infer} | {Population} | [Populations](population.md) |
| Load a result | {load_fit}, {load_population} | as saved | [Results](results.md) |
| Plot | {plot_orbit}, {plot_population} | a Matplotlib figure | [Figures](#Figures) |"""

SECTIONS = {
    "Velocities": [
        "eccbook.read_velocities",
        "eccbook.simulate",
        "eccbook.Velocities",
    ],
    "One star": [
        "eccbook.fit",
        "eccbook.Prior",
        "eccbook.StarFit",
    ],
    "Orbits": [
        "eccbook.orbit.Parameters",
        "eccbook.orbit.radial_velocity",
        "eccbook.orbit.true_anomaly",
        "eccbook.orbit.semi_amplitude",
        "eccbook.orbit.minimum_mass",
        "eccbook.orbit.periastron_time",
    ],
    "Many stars": [
        "eccbook.fit_survey",
        "eccbook.survey.run.Survey",
        "eccbook.load_fit",
    ],
    "Samples": [
        "eccbook.read_samples",
        "eccbook.Samples",
        "eccbook.samples.draws.GaussianLikelihood",
        "eccbook.population.TabulatedLikelihood",
        "eccbook.population.read_transits",
        "eccbook.samples.draws.Host",
    ],
    "The population": [
        "eccbook.infer",
        "eccbook.Population",
        "eccbook.population.result.Checks",
        "eccbook.population.distribution.Estimate",
        "eccbook.population.Likelihood",
        "eccbook.population.compare",
        "eccbook.population.save_population",
        "eccbook.load_population",
    ],
    "Models": [
        "eccbook.population.Model",
        "eccbook.population.Step",
        "eccbook.population.GaussianProcess",
        "eccbook.population.Beta",
        "eccbook.population.Rayleigh",
        "eccbook.population.Exponential",
        "eccbook.population.Gaussian",
        "eccbook.population.LogNormal",
        "eccbook.population.PowerLaw",
        "eccbook.population.Density",
        "eccbook.population.Surface",
        "eccbook.population.Mixture",
        "eccbook.population.Conditional",
        "eccbook.population.Joint",
        "eccbook.population.Rate",
        "eccbook.population.Occurrence",
    ],
    "Selection": [
        "eccbook.population.Injections",
        "eccbook.population.Completeness",
        "eccbook.population.read_injections",
        "eccbook.survey.injections.make_injections",
        "eccbook.survey.injections.Periodogram",
    ],
    "Figures": [
        "eccbook.plot_orbit",
        "eccbook.plot_corner",
        "eccbook.plot_population",
        "eccbook.figures.population.plot_predictive",
    ],
    "For papers": [
        "eccbook.orbit_table",
        "eccbook.population_table",
        "eccbook.plot_periodogram",
        "eccbook.papers.periodogram.periodogram",
        "eccbook.plot_limits",
        "eccbook.papers.upper_limits.upper_limits",
        "eccbook.plot_sensitivity",
    ],
    "Errors and warnings": [
        "eccbook.InputError",
        "eccbook.EccbookWarning",
    ],
}
NAMES = [name for names in SECTIONS.values() for name in names]

# A reader gets these from the library and never calls them, so they show no signature.
NOT_CALLED = {
    "StarFit",
    "Survey",
    "Host",
    "Population",
    "Checks",
    "Estimate",
    "InputError",
    "EccbookWarning",
}
# Of these classes, every member without a leading underscore is public.
ALL_PUBLIC = {"Velocities", "StarFit", "Survey", "Population", "Checks"}
# Of the others, only these members are.
MEMBERS = {
    "Parameters": ["planet_velocities", "velocity", "residuals", "log_likelihood"],
    "Samples": ["thin", "take", "replace"],
    "Host": ["planets"],
    "Estimate": ["draws", "median", "low", "high", "sd"],
    "Likelihood": ["__call__", "direct", "subset", "maximum", "refined", "weights"],
}

LISTS = ["Returns", "Yields", "Raises", "Warns"]
PROSE = ["Warnings", "Notes", "References"]


def short(name):
    return name.rpartition(".")[2]


def link(name):
    return f"[`{short(name)}`](#{name})"


def parsed(thing):
    return NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))


def signature(name, function):
    """A call without its annotations, wrapped to the page."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    call = call.replace("<factory>", "...")  # how a dataclass shows a computed default
    # A default such as (0.1, 30) stays on one line, since textwrap keeps no-break spaces.
    call = re.sub(r"=\(.*?\)", lambda default: default[0].replace(" ", "\xa0"), call)
    call = textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "```text\n" + call.replace("\xa0", " ") + "\n```"


def describe(doc):
    """The paragraphs that come before a docstring's first section."""
    parts = [doc["Signature"], *doc["Summary"], "", *doc["Extended Summary"]]
    return "\n".join(parts).strip()


def item(name, kind, description):
    """One entry of a list: `name` (*kind*): description."""
    # A bare * would start emphasis.
    kind = kind.replace("*", r"\*")
    if name and kind:
        label = f"`{name}` (*{kind}*)"
    elif name:
        label = f"`{name}`"
    else:
        label = f"*{kind}*"
    text = "\n".join(description).strip()
    entry = f"{label}: {text}" if text else label
    return "- " + textwrap.indent(entry, "  ").lstrip()


def titled_list(title, entries):
    """The paragraphs of a list of (name, kind, description): none, if it is empty."""
    if not entries:
        return []
    return [f"**{title}**", "\n".join(item(*entry) for entry in entries)]


def commented(text):
    return [f"# {line}" for line in text.splitlines() if line.strip()]


def example(lines):
    """A section of doctests as one block to paste. Prose and output become comments."""
    code = []
    for part in doctest.DocTestParser().parse("\n".join(lines)):
        if isinstance(part, doctest.Example):
            code.append(re.sub(r" *# doctest:.*", "", part.source).rstrip())
            code += commented(part.want)
        elif part.strip():
            code += ["", *commented(part)]
    return "```python\n" + "\n".join(code).strip() + "\n```"


def see_also(entries):
    """Link each name that is on this page."""
    known = {short(name): name for name in NAMES}
    lines = []
    for targets, description in entries:
        names = [short(name) for name, _role in targets]
        links = [link(known[name]) if name in known else f"`{name}`" for name in names]
        text = f": {' '.join(description)}" if description else ""
        lines.append(f"- {', '.join(links)}{text}")
    return "\n".join(lines)


def sections(doc, attributes):
    """The paragraphs of a docstring."""
    paragraphs = [describe(doc)]
    parameters = doc["Parameters"] + doc["Other Parameters"]
    paragraphs += titled_list("Parameters", parameters)
    paragraphs += titled_list("Attributes", attributes)
    for title in LISTS:
        paragraphs += titled_list(title, doc[title])
    for title in PROSE:
        if doc[title]:
            paragraphs += [f"**{title}**", "\n".join(doc[title])]
    if doc["See Also"]:
        paragraphs += ["**See also**", see_also(doc["See Also"])]
    if doc["Examples"]:
        paragraphs += ["**Examples**", example(doc["Examples"])]
    return paragraphs


def public_members(cls):
    if cls.__name__ not in ALL_PUBLIC:
        return MEMBERS.get(cls.__name__, [])
    names = dict.fromkeys([*inspect.get_annotations(cls), *vars(cls)])
    return [name for name in names if not name.startswith("_")]


def field_docstrings(cls):
    """The string under each field of a dataclass, which only its source keeps."""
    (definition,) = ast.parse(inspect.getsource(cls)).body
    found = {}
    for field, following in pairwise(definition.body):
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
            found[field.target.id] = inspect.cleandoc(following.value.value)
    return found


def attributes_of(cls, names):
    """Those in the docstring's Attributes, then the rest of `names`."""
    doc = parsed(cls)
    entries = list(doc["Attributes"])
    described = ", ".join(entry.name for entry in entries + doc["Parameters"])
    fields = field_docstrings(cls)
    for name in names:
        if name in described.split(", "):
            continue
        member = vars(cls).get(name)
        if isinstance(member, property | cached_property):
            text = describe(parsed(member))
        else:
            text = fields.get(name, "")
        entries.append((name, "", text.splitlines()))
    return entries


def entry(name, thing):
    """The paragraphs about one public name."""
    paragraphs = [f"### `{name}`"]
    if short(name) not in NOT_CALLED:
        paragraphs.append(signature(short(name), thing))
    if not inspect.isclass(thing):
        return paragraphs + sections(parsed(thing), [])

    members = public_members(thing)
    methods = [
        each for each in members if inspect.isfunction(getattr(thing, each, None))
    ]
    others = [each for each in members if each not in methods]
    paragraphs += sections(parsed(thing), attributes_of(thing, others))
    for method in methods:
        function = getattr(thing, method)
        paragraphs.append(f"#### `{short(name)}.{method}`")
        paragraphs.append(signature(method, function))
        paragraphs += sections(parsed(function), [])
    return paragraphs


def render():
    links = {short(name): link(name) for name in NAMES}
    paragraphs = [OPENING.format(**links)]
    for title, names in SECTIONS.items():
        paragraphs.append(f"## {title}")
        for name in names:
            paragraphs += entry(name, resolve_name(name))
    return "\n\n".join(filter(None, paragraphs)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
