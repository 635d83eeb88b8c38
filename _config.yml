title: Inferring the eccentricity distribution
author: the eccbook developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "build"]

repository:
  # The repository's address on GitHub. Setting it adds the buttons for Binder, the source and issues.
  url: ""
  branch: main

execute:
  # `make book` runs the chapters itself, side by side, before it renders them.
  execute_notebooks: "off"
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx-mathjax-offline]
  local_extensions: {hosting: book}
  recursive_update: true
  config:
    html_css_files: [book.css]
    html_static_path: [book/_static]
    # A centred equation would leave room for its label on both sides, which a phone lacks.
    mathjax3_config: {chtml: {displayAlign: left, displayIndent: 1em}}
    myst_heading_anchors: 3
    # Each figure carries an outline of its data, which is for nbval and not for the page.
    suppress_warnings: [mystnb.unknown_mime_type]
    # Name sections as JupyterLab does, so that one link works in both.
    myst_heading_slug_func: links.anchor
    html_theme_options:
      # Otherwise the search bar doubles and the sidebar button is dead.
      navbar_persistent: []
