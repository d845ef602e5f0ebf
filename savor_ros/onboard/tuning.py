"""Sets a process up for steady work on a small computer. Call it before NumPy is imported."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_KEPT_BYTES = 64 << 20
_LARGEST_REUSED_BYTES = 16 << 20


def tune_process() -> None:
    # The arrays are small and the stages run side by side, so more threads would only fight.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    # Otherwise each image-sized array goes back to the kernel, and is faulted in again next frame.
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is not None:
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
