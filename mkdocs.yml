site_name: dsgejax
site_description: Differentiable DSGE models on JAX
use_directory_urls: false
strict: true
hooks: [scripts/site_hooks.py]
watch: [dsgejax, README.md]

theme:
  name: material
  font: false  # nothing comes from the network
  palette: { primary: blue grey }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start: [tutorial.md, gallery.md, dynare.md]
  - Tasks:
      - data.md
      - analysis.md
      - higher-order.md
      - lower-bound.md
      - policy.md
      - estimation.md
      - recent-data.md
      - own-code.md
      - sweeps.md
      - devices.md
      - troubleshooting.md
  - Reference: [reference.md, functions.md, classes.md, models.md, experiments.md, speed.md]
  - Methods: [methods.md, nonlinear-methods.md, code.md]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 2 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
