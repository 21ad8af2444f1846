site_name: gridsec
site_description: Where to put a few monitors so that an undetected attacker can do a power grid the least damage
site_dir: build/site

# One line for each page, by its path in docs/. A file elsewhere in the repository is repository/<its path>.
# An entry that ends in * stands for all further pages in that folder.
nav:
  - Home: index.md
  - Tutorials:
      - For a planner: tutorials/planner.ipynb
      - For an operator: tutorials/operator.ipynb
      - For a researcher: tutorials/researcher.ipynb
  - How-to:
      - how-to/load-a-grid.md
      - Plan PMUs:
          - how-to/place-pmus.md
          - how-to/budgets-and-targets.md
          - how-to/my-own-area.md
          - how-to/pmus-as-wired.md
          - how-to/reactive-sources-and-bands.md
          - how-to/outages-and-conditions.md
          - how-to/full-dynamics.md
          - how-to/large-grids.md
          - how-to/trust-the-answer.md
          - how-to/reports-and-exports.md
          - how-to/limit-an-oscillating-load.md
      - Use recordings:
          - how-to/set-the-alarms.md
          - how-to/locate-a-source.md
      - Do research:
          - how-to/stealthy-attack.md
          - how-to/compare-rules.md
          - how-to/own-rules-and-graphs.md
          - how-to/sweeps-and-loops.md
          - how-to/check-a-bound.md
          - how-to/python-control.md
          - how-to/figures-for-a-paper.md
      - how-to/*
  - Explanation:
      - model.md
      - method.md
      - benchmarks.md
  - Case studies:
      - repository/cases/README.md
      - repository/cases/*
  - Reference:
      - All names: reference/index.md
      - reference/scenario-keywords.md
      - reference/command-line.md
      - File formats:
          - formats/pandapower.md
          - formats/tables.md
          - formats/matpower-psse.md
          - formats/cgmes-ucte.md
          - formats/recordings.md
      - Functions and classes:
          - reference/*
  - Project:
      - architecture.md
      - repository/CHANGELOG.md
      - repository/CONTRIBUTING.md

# Pages that only show a linked script or data file.
not_in_nav: |
  /repository/

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site opens from the disk, and loads nothing from the network.
plugins:
  - search
  - offline
theme:
  name: material
  font: false
  icon:
    logo: material/transmission-tower
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.integrate
  palette:
    primary: blue grey
    accent: deep orange
extra:
  generator: false
  polyfills:
    - assets/iframe-worker.js
extra_css:
  - assets/site.css

hooks:
  - tools/site_hooks.py

# Only what a repository's own Markdown viewer shows too. Formulas are plain text in code blocks.
markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.highlight
  - pymdownx.superfences
