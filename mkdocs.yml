site_name: swaptree
site_description: Plans entanglement-swapping trees for a quantum network, and runs them
use_directory_urls: false  # The site then opens from a folder, with no server.

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - Using swaptree:
      - Commands: commands.md
      - Scenarios: scenarios.md
      - Hardware: hardware.md
      - What to build: building.md
      - Network files: files.md
      - Reports: reports.md
      - Sweeps: sweeps.md
  - The science:
      - The model: model.md
      - Validation: experiment.md
      - Algorithms: algorithms.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
  - The testbed:
      - The service: service.md
      - Operating: operating.md
      - Across hosts: hosts.md
  - Programming:
      - Python: python.md
      - Plugins: plugins.md
      - API reference: api.md
      - Architecture: architecture.md
      - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [core, proto]
          options:
            docstring_style: google
            # A Returns section is one paragraph of prose, and not a list of names.
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
