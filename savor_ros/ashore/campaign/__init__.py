"""`savor batch`: many dives through replay, refine and export, on Dask."""
