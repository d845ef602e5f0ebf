"""The optional packages that some products need."""

from importlib.util import find_spec


def missing(*modules: str) -> str | None:
    """How to install those of the modules that are absent; None when all are there."""
    absent = [module for module in modules if not _is_installed(module)]
    if not absent:
        return None
    return (
        f"{' and '.join(absent)} {'is' if len(absent) == 1 else 'are'} not installed; "
        f"run `pip install {' '.join(absent)}`, or install savor_ros with its `export` extra"
    )


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False
