site_name: hcsa-gym
site_description: A benchmark for contextual bandits, with off-policy evaluation.
strict: true

# The site loads nothing from a network: no web fonts, no repository's facts, and formulae as MathML.
theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
markdown_extensions:
  - def_list
  - manual_extension:Manual  # in scripts/manual, which the Makefile puts on the path
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

nav:
  - Home: index.md
  - tutorial.md
  - How-to guides:
      - guides/choose-an-agent.md
      - guides/compare.md
      - guides/figures.md
      - guides/write-an-agent.md
      - guides/vary-hcsa-ts.md
      - guides/pytorch.md
      - guides/models.md
      - guides/write-a-problem.md
      - guides/stable-baselines3.md
      - guides/suite.md
      - guides/worst-case.md
      - guides/tables.md
      - guides/ab-test.md
      - guides/logs.md
      - guides/decisions.md
      - guides/candidates.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - reference/agents.md
      - reference/models.md
      - reference/envs.md
      - reference/datasets.md
      - reference/files.md
      - reference/saved-files.md
      - reference/experiments.md
      - reference/results.md
      - reference/worst-case.md
      - reference/figures.md
      - reference/glossary.md
  - Methods and results:
      - methods/hcsa-ts.md
      - methods/paper.md
      - methods/minimax.md
      - methods/suite.md
      - methods/worst-case.md
      - methods/auto.md
      - methods/models.md
      - methods/reproductions.md
      - methods/candidates.md
      - methods/statistics.md
      - methods/logs.md
      - methods/speed.md
