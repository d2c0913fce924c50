site_name: Phaseless
site_description: Near-exact molecular energies by auxiliary-field quantum Monte Carlo

theme:
  name: material
  font: false  # so that the site loads nothing from the internet
  features: [content.code.copy, navigation.sections, navigation.footer]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [client, engine]
          options:
            docstring_style: null  # the docstrings are plain Markdown
            filters: ["!^_", "!^model_", "!^path$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - how-to/barrier.md
      - how-to/spin-gap.md
      - how-to/geometry.md
      - how-to/excited-state.md
      - how-to/large-molecule.md
      - how-to/basis-limit.md
      - how-to/choose-a-trial.md
      - how-to/server.md
      - how-to/gpu.md
      - how-to/troubleshooting.md
      - how-to/contribute.md
  - Explanation:
      - explanation/primer.md
      - explanation/trust.md
      - explanation/method.md
      - explanation/trials.md
      - explanation/service.md
      - explanation/architecture.md
  - Measurements:
      - validation.md
      - performance.md
  - Reference:
      - reference/cli.md
      - reference/python.md
      - reference/api.md
      - reference/rest.md
      - reference/dashboard.md
      - reference/tools.md
      - reference/spec.md
      - reference/inputs.md
      - reference/hamiltonian.md
      - reference/trials.md
      - reference/excited-states.md
      - reference/large-molecules.md
      - reference/properties.md
      - reference/free-projection.md
      - reference/studies.md
      - reference/derivatives.md
      - reference/exports.md
      - reference/citing.md
      - reference/settings.md
      - reference/glossary.md
      - reference/bibliography.md
