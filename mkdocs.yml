site_name: firmwatt
use_directory_urls: false # so that the built pages open from disk
theme:
  name: material
  font: false
  features: [navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_source: false
            show_root_toc_entry: false
            filters: ["!^_"]
            extensions: [docs/public_names.py]
            docstring_options: { warnings: false }
exclude_docs: public_names.py
nav:
  - index.md
  - service.md
  - Sell tomorrow's output: [bid.md, commit.md, backtest.md, feeder.md, feedin.md]
  - Run a site: [dispatch.md, peaks.md, microgrid.md, appliances.md, live.md]
  - Buy a battery: [invest.md, size.md]
  - Your data: [reading.md, site-file.md, tariffs.md, scenarios.md, results.md, fleets.md]
  - Python: [python.md, reference.md]
  - Background: [glossary.md, benchmarks.md, commit-method.md, architecture.md]
