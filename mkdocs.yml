site_name: pepm
site_description: Electronic states of semiconductor superlattices, wells and alloys, atom by atom
site_dir: results/site
use_directory_urls: false # so that the site can be opened from the disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra_css: [site.css]

hooks: [scripts/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

nav:
  - Home: index.md
  - Getting started: [installing.md, tutorial.md, glossary.md]
  - Tutorials:
      - tutorials/laser-well.md
      - tutorials/detector.md
      - tutorials/cascade-laser.md
      - tutorials/qubit-well.md
      - tutorials/random-alloy.md
      - tutorials/own-dft.md
      - tutorials/cluster.md
  - What pepm computes:
      - physics.md
      - band-parameters.md
      - design.md
      - observables.md
      - doping.md
      - excitons.md
      - cascades.md
      - transport.md
      - wells.md
      - supercells.md
      - fitting.md
  - How far to trust it: [accuracy.md, validation.md, performance.md]
  - Reference:
      - commands.md
      - input.md
      - python.md
      - reference.md
      - parameters.md
      - file-formats.md
      - upgrading.md
  - Large jobs: [parallel.md, clusters.md]
  - Inside pepm: [solvers.md, first-principles.md, architecture.md]
