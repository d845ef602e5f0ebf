"""Takes many dives through replay, refine and export on Dask, for `savor batch`.

`plan` makes a job for each bag, `cluster` sends it to a `worker`, and `job` runs its stages.
docs/reference/command-line.md tells how a campaign runs.
"""
