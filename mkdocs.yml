# The manual as a site: `make docs`. Its pages are docs/ and the README; website/ adds the rest.
site_name: xlift
site_description: Simulate extreme weather that has not been observed yet
strict: true
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # which readers would have to fetch
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra:
  generator: false
  # The navigation. Each pattern adds the pages that fit it and have no place yet, so a new page
  # needs no line here: it lands in the last section, or under Tasks if it is in tasks/.
  sections:
    Tasks: [tasks/heatwaves.md, tasks/basin.md, tasks/how_rare.md, tasks/synthetic_years.md,
            tasks/annual_losses.md, tasks/event_set.md, tasks/ensemble.md, tasks/*]
    How it works: [method.md, margins.md, lifting.md, sampling.md, years.md, companions.md,
                   validation.md, paper.md, glossary.md]
    Reference: [api.md, settings.md, warnings.md, input.md, store.md, exports.md, plots.md]
    Docstrings: [reference/*]
    More: [performance.md, upgrading.md, architecture.md, "*"]

# In this order: the first two add pages, which the third then places.
hooks:
  - website/repository.py
  - website/reference.py
  - website/navigation.py
  - website/equations.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The settings are keywords of **settings, and types are given in the signatures.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            extensions: [website/docstrings.py]
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as GitHub does
