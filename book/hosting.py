"""A Sphinx extension that adds the buttons which need the repository's address.

Jupyter Book stops with an error if they are switched on without one. With this,
`repository.url` in _config.yml is the only thing to set.
"""


def add_buttons(app, config):
    theme = config.html_theme_options
    if not theme["repository_url"]:
        return
    theme["use_repository_button"] = True
    theme["use_issues_button"] = True
    theme["launch_buttons"] = {
        "binderhub_url": "https://mybinder.org",
        "notebook_interface": "jupyterlab",
    }


def setup(app):
    app.connect("config-inited", add_buttons)
    return {"parallel_read_safe": True}
