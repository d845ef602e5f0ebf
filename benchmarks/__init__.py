"""Long measurements. Each runs as `python -m benchmarks.NAME`, and prints Markdown tables."""

from savor_ros.onboard.tuning import tune_process

tune_process()  # as the product does, and before NumPy is imported
