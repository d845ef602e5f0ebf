"""Builds message packages that are not installed with ROS's own generators, and caches them."""

import ctypes
import fcntl
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import invalidate_caches
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from savor_ros.core.errors import InputError

Definitions = Mapping[str, str]  # the text of each .msg file, by the message's name

_PASSED_ON = "SAVOR_BUILT_MESSAGES"

_MANIFEST = """<package format="3">
  <name>{package}</name><version>0.0.0</version><description>Messages</description>
  <maintainer email="maintainers@savor-ros.invalid">savor_ros</maintainer><license>-</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""

_PROJECT = """cmake_minimum_required(VERSION 3.20)
project({package})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency {dependencies})
  find_package(${{dependency}} REQUIRED)
endforeach()
# ROS's wheels export the Python and NumPy include paths of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
set_target_properties(${{targets}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
file(GLOB messages RELATIVE "${{PROJECT_SOURCE_DIR}}" msg/*.msg)
rosidl_generate_interfaces({package} ${{messages}} DEPENDENCIES {dependencies})
ament_package()
"""


def provide(definitions: Mapping[str, str]) -> None:
    """Make these types importable: the text of each .msg file, by `package/msg/Name`."""
    packages: dict[str, dict[str, str]] = defaultdict(dict)
    for full_name, text in definitions.items():
        if not re.fullmatch(r"[a-z][a-z0-9_]*/msg/[A-Z][A-Za-z0-9]*", full_name):
            raise InputError(f"'{full_name}' is no ROS 2 message name; rename the type")
        package, _, name = full_name.split("/")
        if not _is_installed(package):
            packages[package][name] = text
    with ThreadPoolExecutor(2) as pool:
        prefixes = list(pool.map(_built, packages, packages.values()))
    for package, prefix in zip(packages, prefixes, strict=True):
        _load(package, prefix)
        os.environ[_PASSED_ON] = json.dumps({**_inherited(), package: str(prefix)})


def provide_inherited() -> None:
    """Make importable what the parent process provided, such as the types of a bag."""
    for package, prefix in _inherited().items():
        if not _is_installed(package):
            _load(package, Path(prefix))


def _inherited() -> dict[str, str]:
    return json.loads(os.environ.get(_PASSED_ON, "{}"))


def _load(package: str, prefix: Path) -> None:
    # ROS opens type support libraries by bare name, which finds those that are already loaded.
    for library in sorted(prefix.glob("lib/*__rosidl_typesupport_*.so")):
        ctypes.CDLL(str(library))
    modules = prefix / "python"
    if package in sys.modules:
        sys.modules[package].__path__.append(str(modules / package))
    else:
        sys.path.append(str(modules))
    invalidate_caches()


def _is_installed(package: str) -> bool:
    """Only the package's folders are searched, since importing `savor_ros.msg` would build it."""
    folders = (spec := find_spec(package)) and spec.submodule_search_locations
    return bool(folders and PathFinder.find_spec(f"{package}.msg", folders))


def _built(package: str, definitions: Definitions) -> Path:
    """Where the package is installed, after building it if no earlier run has."""
    recipe = sorted(definitions.items()), _PROJECT, sys.version, version("numpy"), _ros_prefixes()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "savor_ros")
    prefix = cache / f"{package}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:16]}"
    try:
        if not (prefix / "complete").exists():
            prefix.mkdir(parents=True, exist_ok=True)
            with (prefix / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)  # another process may be building it
                if not (prefix / "complete").exists():
                    _build(package, definitions, prefix)
    except OSError as error:
        raise InputError(
            f"cannot build messages in {prefix}: {error.strerror}; "
            "set XDG_CACHE_HOME to a folder that can be written"
        ) from error
    return prefix


def _ros_prefixes() -> str:
    return os.environ.get("AMENT_PREFIX_PATH") or sys.prefix


def _build(package: str, definitions: Definitions, prefix: Path) -> None:
    print(f"Building the messages of {package}, once (about 20 s)", file=sys.stderr, flush=True)
    source, log = prefix / "source", prefix / "build.log"
    shutil.rmtree(source, ignore_errors=True)
    _write_project(package, definitions, source)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    prefixes = dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), _ros_prefixes())
    environment = {**os.environ, **prefixes, "PATH": path, "MAKEFLAGS": ""}
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": prefix / "lib",
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
        # The conversion from Python copies arrays element by element, and needs the optimiser.
        "CMAKE_C_FLAGS": "-O1 -DNDEBUG",
    }
    configure = ["cmake", "-B", "build", *(f"-D{name}={value}" for name, value in options.items())]
    with log.open("w") as output:
        for command in (configure, ["cmake", "--build", "build", "-j2", "--target", "install"]):
            if not shutil.which("cmake", path=path) or subprocess.call(
                command, cwd=source, env=environment, stdout=output, stderr=output
            ):
                raise InputError(
                    f"building the messages of {package} failed (see {log}); it needs CMake, make, "
                    "g++ and Python's headers: sudo apt install cmake make g++ python3-dev"
                )
    shutil.rmtree(source)
    (prefix / "complete").touch()


def _write_project(package: str, definitions: Definitions, source: Path) -> None:
    (source / "msg").mkdir(parents=True)
    used = {"builtin_interfaces"}
    for name, text in definitions.items():
        (source / "msg" / f"{name}.msg").write_text(text, encoding="utf-8")
        used.update(re.findall(r"^\s*(\w+)/", text, re.MULTILINE))
    names = {"package": package, "dependencies": " ".join(sorted(used - {package}))}
    (source / "package.xml").write_text(_MANIFEST.format(**names))
    (source / "CMakeLists.txt").write_text(_PROJECT.format(**names))
