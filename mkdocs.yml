site_name: efjax
site_description: Multi-objective optimisation for JAX
site_dir: build/site
use_directory_urls: false  # so that the built site also opens from disk
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: /repository/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is fetched from another host
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.sections]

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/hooks.py:AsImported"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false  # tests/test_docstrings.py checks the arguments
            docstring_section_style: list
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - choosing.md
      - Notebooks:
          - A first front: repository/examples/first_front.ipynb.md
          - A sweep and its tables: repository/examples/sweep.ipynb.md
          - A differentiable pipeline: repository/examples/differentiable_pipeline.ipynb.md
      - Moving over:
          - from-pymoo.md
          - from-optuna.md
          - upgrading.md
  - How to:
      - Describe a problem:
          - your-problem.md
          - constraints.md
          - discrete.md
          - networks-and-noise.md
      - Run it:
          - preferences.md
          - long-runs.md
          - costly-objectives.md
          - gradients.md
          - own-loop.md
          - devices.md
          - speed.md
          - command-line.md
          - troubleshooting.md
      - Use the answer:
          - results.md
          - pareto-set.md
          - indicators.md
          - studies.md
          - extending.md
  - Reference:
      - api.md
      - From the docstrings:
          - reference/problems.md
          - reference/running.md
          - reference/algorithms.md
          - reference/results.md
          - reference/studies.md
          - reference/indicators.md
          - reference/framework.md
          - reference/operators.md
          - reference/selection.md
          - reference/errors.md
      - Topics:
          - algorithms.md
          - The default, auto: auto.md
          - ef_plus: ef-plus.md
          - problems.md
          - formats.md
  - Evidence:
      - benchmarks.md
      - paper.md
      - reproduction.md
  - Development:
      - Contributing: repository/CONTRIBUTING.md
      - architecture.md
