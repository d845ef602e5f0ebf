"""Serves pip; colcon builds from CMakeLists.txt. The metadata is in setup.cfg."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import setup
from setuptools.command.build_py import build_py

SHARED = ("package.xml", "config/*.*", "launch/*.py", "msg/*.msg")


class BuildWithShare(build_py):
    """Puts inside the package what colcon installs to share/savor_ros."""

    def run(self) -> None:
        super().run()
        for source in (path for pattern in SHARED for path in Path().glob(pattern)):
            target = Path(self.build_lib, "savor_ros", "share", source)
            self.mkpath(str(target.parent))
            self.copy_file(str(source), str(target))


setup(
    version=ElementTree.parse("package.xml").findtext("version"),
    cmdclass={"build_py": BuildWithShare},
)
