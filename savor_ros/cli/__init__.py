"""The `savor` command. Start at `main`.

Each subcommand is a module with `add_arguments` and `run`, and its docstring is its help.
"""
