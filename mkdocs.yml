site_name: wrbft
site_dir: out/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [tools/manual.py]
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: false
            show_if_no_docstring: true
            show_signature_annotations: true
            show_source: false
