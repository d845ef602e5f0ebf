"""A dive's summary.json and report.html. Start at `summary` and `report`."""
