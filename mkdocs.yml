site_name: crisp_ik
site_dir: build/site
theme: {name: material, font: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
markdown_extensions:
  - tables
  - pymdownx.superfences
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation: {anchors: warn}
nav:
  - Overview: index.md
  - installation.md
  - your-own-arm.md
  - camera.md
  - relay.md
  - examples.md
  - Look-up:
      - measurements.md
      - tables.md
      - descriptions.md
      - collisions.md
      - controllers.md
      - ros-interface.md
      - command-line.md
      - python.md
      - reference.md
      - troubleshooting.md
  - Background:
      - method.md
      - benchmarks.md
      - paper.md
      - model-format.md
      - limits.md
      - contributing.md
