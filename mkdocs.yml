site_name: tdlab
site_description: Value-based reinforcement learning, from exact dynamic programming to deep Q-learning
use_directory_urls: false  # so that the site also works when it is opened from the disk
exclude_docs: |
  *.py
  __pycache__/

hooks: [docs/generate_reference.py]

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network; Pygments highlights the code instead

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Running experiments:
      - command-line.md
      - python.md
      - from-sb3.md
      - environments.md
      - runs.md
      - diagnosis.md
      - resuming.md
      - policies.md
      - sweeps.md
      - report.md
  - Deep Q-learning:
      - agents.md
      - defaults.md
      - harder-problems.md
      - offline.md
      - learning-rules.md
      - engines.md
      - library.md
  - Planning and tabular methods:
      - markov-models.md
      - models.md
      - model-files.md
      - planners.md
      - learners.md
      - continuous.md
      - truth.md
      - pomdps.md
      - objectives.md
  - Reference:
      - reference/keys.md
      - reference/agents.md
      - reference/commands.md
      - extending.md
      - benchmarks.md
      - untuned.md
      - dqn API: reference/dqn.md
      - tabular API: reference/tabular.md
      - tdlab API: reference/tdlab.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # The source is read and not imported. dqn's lazy names are found through its TYPE_CHECKING imports.
            allow_inspection: false
            extensions: [docs/docstring_markdown.py]
            filters: public  # a package's __all__, and the members of a class that have no leading underscore
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
