site_name: skcube
site_description: Balanced sampling and experimental design for pandas and scikit-learn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.prune]

extra_css: [style.css]

nav:
  - Home: index.md
  - tutorial.md
  - choosing.md
  - Surveys:
      - survey.md
      - sample-size.md
      - sampling.md
      - designs.md
      - design-record.md
      - weighting.md
      - steps.md
      - estimation.md
      - intervals.md
      - tables.md
      - statistics.md
      - public-files.md
      - replacement.md
      - domain-sizes.md
      - audits.md
  - Trials:
      - trial.md
      - experiments.md
      - enrolment.md
      - effects.md
      - randomization.md
      - robustness.md
      - exact-tests.md
  - Field studies:
      - areas.md
      - spatial.md
      - monitoring.md
  - Data science:
      - labelling.md
      - machine-learning.md
      - frames.md
      - large-frames.md
      - plots.md
  - How the methods work:
      - methods/cube.md
      - methods/variances.md
      - methods/intervals.md
      - methods/trials.md
      - methods/spatial.md
  - Look-up:
      - glossary.md
      - data.md
      - input.md
      - limits.md
      - record-format.md
      - from-r.md
      - citing.md
  - API reference:
      - All names: reference/index.md
  - The project:
      - answers.md
      - benchmarks.md
      - papers.md
      - architecture.md

exclude_docs: |
  tools/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - def_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/tools/outputs.py
  - docs/tools/reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/tools/docstrings.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
