title: Inferring the eccentricity distribution
author: the eccbook developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "build"]

execute:
  # `make book` runs the chapters itself, side by side, before it renders them.
  execute_notebooks: "off"
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc]
  recursive_update: true
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: literal
    html_css_files: [book.css]
    html_static_path: [book/_static]
    # A centred equation would leave room for its label on both sides, which a phone lacks.
    mathjax3_config: {chtml: {displayAlign: left, displayIndent: 1em}}
    myst_heading_anchors: 3
    toc_object_entries: false
    html_theme_options:
      # Otherwise the search bar doubles and the sidebar button is dead.
      navbar_persistent: []
