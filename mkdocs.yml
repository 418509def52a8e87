site_name: polydiag
site_description: Model-based fault diagnosis in Python
use_directory_urls: false  # so that the pages also open as files

theme:
  name: material
  font: false  # a page asks nothing of any other host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial/equations.md
      - tutorial/logs.md
      - tutorial/exact.md
  - Using it:
      - choosing.md
      - model-files.md
      - logs.md
      - real-plants.md
      - logs-alone.md
      - diagnosers.md
      - thresholds.md
      - seeing-why.md
      - comparing.md
      - service.md
      - exported-code.md
  - Methods:
      - linear-analysis.md
      - linear-design.md
      - special-designs.md
      - singular-systems.md
      - structural-analysis.md
      - sequential-residuals.md
      - parity-space-and-pca.md
      - bounded-uncertainty.md
      - algebra.md
  - Reference:
      - command-line.md
      - api.md
      - reference.md
      - architecture.md
      - benchmarks.md
