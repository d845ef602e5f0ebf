"""What a machine with no ROS distribution needs to run the nodes. Real packages always win."""

import sys
from importlib.util import find_spec
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.onboard.configuration.resources import resource_dir
from savor_ros.onboard.ros.standalone.interfaces import provide, provide_inherited

_SUBSTITUTES = str(Path(__file__).parent / "substitutes")


def activate() -> None:
    """Make all that the nodes import importable, building messages on first use."""
    if _SUBSTITUTES in sys.path:
        return
    if find_spec("rclpy") is None:
        raise InputError(
            "the nodes and their messages need ROS 2: source a distribution's setup.bash or, on a "
            "machine with none, install savor_ros with its `ros` extra (in a checkout: "
            "pip install '.[ros]')"
        )
    provide_inherited()
    own = {
        f"savor_ros/msg/{path.stem}": path.read_text(encoding="utf-8")
        for path in resource_dir("msg").glob("*.msg")
    }
    provide({**own, "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms\n"})
    sys.path.append(_SUBSTITUTES)  # last, so that they are found only when nothing else is
