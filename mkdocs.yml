site_name: csamt-skfem
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [.ci/site_pages.py]
validation:
  anchors: warn
  omitted_files: warn
not_in_nav: |
  tests/
  examples/
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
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
            heading_level: 2
            docstring_options: {returns_named_value: false, returns_multiple_items: false, warn_missing_types: false}
nav:
  - index.md
  - Modelling: [tutorial.md, model-file.md, rocks.md, terrain.md, commands.md, gallery.md]
  - Data: [design.md, field-data.md, apparent-resistivity.md, corrections.md, mare2dem.md]
  - Inversion: [inversion.md, crew-lines.md, certainty.md, desk.md, surveys.md, objective.md]
  - Method: [theory.md, waves.md, accuracy.md, speed.md, limits.md, architecture.md, references.md]
  - Python:
      - api.md
      - reference/csamt_skfem.md
      - reference/structures.md
      - reference/forms.md
      - reference/sounding.md
      - reference/inversion.md
      - reference/view.md
