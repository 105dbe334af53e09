site_name: regiongraph
use_directory_urls: false # so that the built pages open from disk
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
exclude_docs: |
  *.py
  __pycache__/
extra_css: [tables.css]
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              { warnings: false, returns_multiple_items: false, returns_named_value: false }
            extensions: ["docs/hooks.py:SharedEntries"]
nav:
  - Getting started: index.md
  - Tutorial: tutorial.md
  - objects.md
  - features.md
  - classification.md
  - maps.md
  - concepts.md
  - pyg.md
  - criteria.md
  - from-a-paper.md
  - methods.md
  - Papers: papers.md
  - encoders.md
  - hierarchy.md
  - Commands: commands.md
  - files.md
  - Satellite products and URLs: sources.md
  - labels.md
  - scores.md
  - tiles.md
  - volumes.md
  - GPUs: gpu.md
  - Viewer: viewer.md
  - Correcting segments: corrections.md
  - Training:
      - datasets.md
      - Merge models: learning.md
      - deepmerge.md
      - gradients.md
      - land-cover.md
      - model-card.md
  - Results:
      - Which method to use: results.md
      - Whole objects: results/objects.md
      - The general model: results/general.md
      - Classical methods: results/quality.md
      - Learned models: results/learned.md
      - Pretrained encoders: results/encoders.md
      - Active learning: results/active-learning.md
      - results/obia.md
      - Land cover: results/land-cover.md
      - Volumes: results/volumes.md
      - Fastest peers: results/peers.md
      - results/speed.md
      - GPUs: results/gpu.md
      - results/memory.md
      - Tiled mode: results/tiles.md
  - Reference:
      - api.md
      - glossary.md
      - coming-from.md
      - architecture.md
