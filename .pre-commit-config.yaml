# The checks of `make lint`, from the .venv that it sets up, so that both use the same versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
        files: ^(savor_ros/|benchmarks/|launch/|setup\.py$)
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy savor_ros benchmarks
        language: system
        types: [python]
        pass_filenames: false
