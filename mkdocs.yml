site_name: skcube
site_description: Balanced sampling and experimental design for pandas and scikit-learn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Start:
      - index.md
      - tutorial.md
      - from-r.md
      - limits.md
  - Surveys:
      - sample-size.md
      - sampling.md
      - weighting.md
      - estimation.md
      - tables.md
      - public-files.md
      - intervals.md
      - designs.md
      - replacement.md
      - domain-sizes.md
  - Trials:
      - power.md
      - experiments.md
      - effects.md
      - randomization.md
      - robustness.md
      - exact-tests.md
  - Field studies:
      - areas.md
      - spatial.md
  - Data science:
      - machine-learning.md
      - large-frames.md
      - plots.md
  - Reference:
      - input.md
      - design-record.md
      - reference/accessor.md
      - reference/planning.md
      - reference/sampling.md
      - reference/estimation.md
      - reference/experiments.md
      - reference/exact.md
      - reference/diagnostics.md
      - reference/modules.md
  - The project:
      - answers.md
      - benchmarks.md
      - papers.md
      - architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            extensions: [docs/filled_docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
