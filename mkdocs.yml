site_name: kaldi-vts
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from a folder too
hooks: [scripts/dev/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site asks nothing of any other host
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

not_in_nav: |
  /digits-results.md
  /weights.md
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - vts.md
      - methods.md
  - Guides:
      - aligning.md
      - aligning-in-a-recipe.md
      - recipes.md
      - lattices.md
      - long-recordings.md
      - speakers.md
      - noisy-training.md
      - transforms.md
      - neural.md
      - cluster.md
      - python.md
  - Reference:
      - commands.md
      - stages.md
      - api.md
      - formats.md
      - troubleshooting.md
      - glossary.md
  - Background:
      - results.md
      - papers.md
      - maths.md
  - Development:
      - contributing.md
      - architecture.md
