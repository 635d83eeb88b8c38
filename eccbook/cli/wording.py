"""The library names a remedy by its Python keyword. Here that becomes a flag."""

import ast
import re
import shlex

# The keywords whose flag is not simply their name with dashes.
RENAMED = {
    "amplitude": "--amplitude-range",
    "columns": "--column",
    "indicators": "--activity",
    "jitter": "--jitter-range",
    "log": "--log-bins",
    "period": "--period-range",
    "quantities": "--quantity",
    "stars": "--star",
    "time": "--split-at",
}
SAME_NAME = (
    *("units", "time_zero", "join", "join_by", "drop_bad_rows", "keep_repeats"),
    *("max_error", "activity", "snr_threshold"),
    *("planets", "max_planets", "outliers", "correlated_noise", "transits", "stellar_mass"),
    *("samples", "method", "effort", "out", "overwrite", "mirror"),
    *("interim_prior", "planet", "bounds", "within", "bins", "covariates", "draws", "rows"),
)
FLAGS = RENAMED | {name: "--" + name.replace("_", "-") for name in SAME_NAME}
# Remedies that the two interfaces give in different shapes.
PHRASES = {
    "Prior(trend=1)": "--trend",
    "Prior(trend=2)": "--quadratic-trend",
    "Model(parameter=prior)": "--hyperprior",
    'reading={"join": NAME}': "--join",
}


def with_flags(message: str) -> str:
    """'Try `Prior(planets=2)`.' becomes 'Try --planets 2.' Other text is left as it is."""
    return re.sub(r"`([^`]+)`", lambda code: _as_flags(code[1]) or code[0], message)


def _as_flags(code: str) -> str | None:
    if code in PHRASES:
        return PHRASES[code]
    call = code if re.match(r"\w+\(", code) else f"call({code})"
    try:
        node = ast.parse(call, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    if not isinstance(node, ast.Call):
        return None
    words = []
    for keyword in node.keywords:
        if keyword.arg not in FLAGS:
            return None
        for argument in _arguments(keyword.value):
            words.append(f"{FLAGS[keyword.arg]} {argument}".strip())
    return " ".join(words)


def _arguments(value: ast.expr) -> list[str]:
    """What follows the flag, each time that it is given. A dictionary repeats it."""
    if not isinstance(value, ast.Dict):
        return [shlex.join(_words(value))]
    arguments = []
    for key, item in zip(value.keys, value.values, strict=True):
        assert key is not None
        if isinstance(item, ast.Tuple):
            arguments.append(shlex.join(_words(key) + _words(item)))
        else:
            arguments.append(shlex.quote("=".join(_words(key) + _words(item))))
    return arguments


def _words(value: ast.expr) -> list[str]:
    if isinstance(value, ast.Tuple | ast.List):
        return [word for item in value.elts for word in _words(item)]
    if not isinstance(value, ast.Constant):
        return [ast.unparse(value)]  # a placeholder such as NAME, or a negative number
    if value.value is True or value.value is Ellipsis:
        return []
    return [str(value.value)]
