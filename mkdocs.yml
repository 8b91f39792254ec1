site_name: crisp_ik
site_dir: build/site
theme: {name: material, font: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            inherited_members: true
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
  - index.md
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
