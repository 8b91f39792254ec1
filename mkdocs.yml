site_name: crisp_ik
site_dir: build/site
theme: {name: material, font: false}
extra_css: [style.css]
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
  - Getting started:
      - Overview: index.md
      - installation.md
      - your-own-arm.md
      - examples.md
  - Guides:
      - without-ros.md
      - touches.md
      - camera.md
      - instruments.md
      - trees.md
      - loads.md
      - calibrated-description.md
      - relay.md
      - controllers.md
      - descriptions.md
      - collisions.md
      - python.md
      - moving-targets.md
      - troubleshooting.md
  - Explanation:
      - method.md
      - benchmarks.md
      - comparison.md
      - paper.md
  - Reference:
      - command-line.md
      - ros-interface.md
      - reference.md
      - measurements.md
      - tables.md
      - model-format.md
      - limits.md
  - contributing.md
