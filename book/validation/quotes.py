"""The numbers that the prose quotes: fill them in, and compare them with a rerun."""

import html
import re

from validation.quantities import compare_text

QUOTE = re.compile(r'\{\{ (.+?) \}\}|<span data-from="(.*?)"[^>]*>(.*?)</span>', re.DOTALL)
# JupyterLab reads no style sheet of ours, so each quote carries its own mark.
MARK = 'title="from the book’s own run" style="border-bottom: 1px dotted"'


def field_of(match):
    """What a match of `QUOTE` would have between the braces of an f-string."""
    return " ".join((match[1] or html.unescape(match[2])).split())


def quote(prose, evaluate):
    """The prose, with each quoted value as `evaluate` gives it now."""

    def filled(match):
        field = field_of(match)
        value = html.escape(evaluate(f'f"""{{{field}}}"""'), quote=False)
        value = re.sub(r"(?<![\w-])-(?=\d)", "−", value)
        value = value.replace(" ± ", "&nbsp;±&nbsp;")
        field = html.escape(field, quote=False)
        field = field.replace('"', "&quot;").replace("|", "&#124;")
        return f'<span data-from="{field}" {MARK}>{value}</span>'

    return QUOTE.sub(filled, prose)


def as_read(prose):
    return html.unescape(QUOTE.sub(r"\3", prose))


def compare_prose(prose, evaluate):
    return compare_text(as_read(prose), as_read(quote(prose, evaluate)))
