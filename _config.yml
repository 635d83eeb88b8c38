title: Inferring the eccentricity distribution
author: The eccbook developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "build"]

execute:
  execute_notebooks: force
  timeout: 1800
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc]
  recursive_update: true
  config:
    myst_heading_anchors: 3
    html_theme_options:
      # Otherwise the search bar doubles and the sidebar button is dead.
      navbar_persistent: []
