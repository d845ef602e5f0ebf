"""The four jobs of a survey as functions on paths: replay, calibrate, refine and export.

`from savor_ros import …` offers them, and the commands of the same names are built on them.
"""

from os import PathLike

StrPath = str | PathLike[str]
