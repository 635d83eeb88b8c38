"""The book's figures to play with. Each is one script, which needs no server and no network."""

from importlib.resources import files

from IPython.display import HTML, display


def show_toy(name: str) -> None:
    """Show "orbit" or "survey". The text stays only where a viewer refuses to run scripts."""
    script = "\n".join((files(__name__) / f"{x}.js").read_text("utf-8") for x in ("toy", name))
    fallback = "An interactive figure belongs here. Run this cell to see it."
    tag = f"eccbook-{name}"
    display(HTML(f"<{tag}><p>{fallback}</p></{tag}><script>(() => {{\n{script}}})()</script>"))
