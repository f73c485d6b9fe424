site_name: sczbayes
site_description: Photometric redshift distributions from clustering
site_dir: out/manual
strict: true
use_directory_urls: false  # so that the pages open from the disk
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched; Pygments colours the code instead
extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# Each entry is a pattern, and a page goes to the first that it matches.
nav:
  - Start: [index.md, tutorials/*.md, conventions.md]
  - Get data in: [measure.md, survey-file.md, formats.md]
  - Fit: [method.md, theory.md, models.md, terms.md, checks.md, estimators.md, troubleshooting.md]
  - Get results out: [outputs.md, comparing.md, export.md]
  - Rehearse: [simulator.md, studies.md]
  - Evidence: [accuracy.md, real-data.md, performance.md]
  - Reference: [api.md, reference.md, upgrading.md, architecture.md, "**/*.md"]
