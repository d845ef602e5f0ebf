"""What is stored during a dive, and what is handed over after it.

Start at `recorder` for storing, and at `export` for handing over. The files are described in
docs/reference/storage.md and docs/reference/deliverables.md.
"""
