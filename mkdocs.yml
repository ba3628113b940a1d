site_name: cgad
site_description: When something broke, which signal broke first, and which link no longer holds
site_dir: build/manual
use_directory_urls: false # The pages open from the disk, with no server.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [manual.css]

markdown_extensions:
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [tools/docstring_examples.py]
            docstring_options:
              returns_named_value: false
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false # Two arguments may share a line.
            docstring_section_style: list
            heading_level: 3
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Learn:
      - how-it-works.md
      - tutorial-engineer.md
      - tutorial-researcher.md
  - Use:
      - your-data.md
      - presets.md
      - results.md
      - sensitivity.md
      - monitoring.md
      - fleets.md
      - python.md
      - training.md
      - lightning.md
  - Understand:
      - default.md
      - causes.md
      - graphs.md
      - methods.md
      - mathematics.md
  - Measurements:
      - benchmarks.md
      - papers.md
      - speed.md
  - Look up:
      - glossary.md
      - commands.md
      - configuration.md
      - monitor-settings.md
      - api.md
      - formats.md
      - references.md
      - architecture.md
