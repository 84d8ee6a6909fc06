site_name: tdlab
site_description: Value-based reinforcement learning, from exact dynamic programming to deep Q-learning
use_directory_urls: false  # so that the site also works when it is opened from the disk
exclude_docs: |
  *.py
  __pycache__/

hooks: [docs/generate_reference.py]  # it replaces reference/keys.md, agents.md and commands.md

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network; Pygments highlights the code instead

nav:
  - Home: index.md
  - Guide:
      - guide/first-run.md
      - guide/own-environment.md
      - guide/reading-a-run.md
      - guide/harder-environments.md
      - guide/choosing-an-agent.md
      - guide/games-and-goals.md
      - guide/learning-from-a-log.md
      - guide/solving-a-model.md
      - guide/sweeps-and-reports.md
      - guide/resuming.md
      - guide/using-a-policy.md
      - guide/own-loop.md
      - guide/extending.md
      - guide/classic-experiments.md
      - guide/from-sb3.md
  - Reference:
      - reference/keys.md
      - reference/agents.md
      - reference/commands.md
      - reference/installation.md
      - reference/environments.md
      - reference/compiled-environments.md
      - reference/ray.md
      - reference/runs.md
      - reference/comparison.md
      - reference/auto.md
      - reference/average-reward.md
      - reference/games.md
      - reference/diagnosis.md
      - reference/checkpoints.md
      - reference/sweeps.md
      - reference/reports.md
      - reference/python.md
      - reference/policy-files.md
      - reference/exports.md
      - reference/explanations.md
  - Deep Q-learning reference:
      - reference/deep-agent.md
      - reference/sets.md
      - reference/goals.md
      - reference/engines.md
      - reference/dqn-library.md
      - reference/plug-ins.md
      - reference/logs.md
      - reference/offline.md
  - Tabular reference:
      - reference/mdps.md
      - reference/planners.md
      - reference/tabular-learners.md
      - reference/continuous-states.md
      - reference/markov-models.md
  - Python API:
      - reference/tdlab.md
      - reference/dqn.md
      - reference/tabular.md
  - Benchmarks: benchmarks.md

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
