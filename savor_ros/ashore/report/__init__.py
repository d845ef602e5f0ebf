"""A dive's summary.json and report.html.

Start at `summary` for the figures and the verdict, and at `report` for the page. The summary's
fields are listed in docs/reference/storage.md.
"""
