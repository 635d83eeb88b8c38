"""A population as a table in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape

from eccbook.population.distribution import Estimate


def as_html(title: str, estimates: Mapping[str, Estimate], warnings: Sequence[str]) -> str:
    header = "<thead><tr><th></th><th>median</th><th>−</th><th>+</th></tr></thead>"
    rows = ""
    for name, estimate in estimates.items():
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in (name, *estimate.rounded()))
        rows += f"<tr>{cells}</tr>"
    page = f"<p>{escape(title)}</p><table class='table'>{header}{rows}</table>"
    if warnings:
        items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
        page += f"<p>Warnings:</p><ul>{items}</ul>"
    return page
