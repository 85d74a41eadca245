# The hooks use the tools that `./run test` installs, so that a commit is judged by the same versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
      - id: manifest
        name: npe2 validate
        entry: .venv/bin/npe2 validate napari-intermodal
        language: system
        files: napari\.yaml$
        pass_filenames: false
