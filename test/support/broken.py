"""Broken installations, each as the text of a sitecustomize.py."""

BROKEN_BRIDGE = """
import sys, types
class CvBridge:
    def __getattr__(self, name):
        raise ImportError("built for another NumPy")
sys.modules["cv_bridge"] = types.SimpleNamespace(CvBridge=CvBridge)
"""
# What no check beforehand can find.
BROKEN_IN_THE_NODE = """
import sys, types
def main():
    raise ImportError("built for another NumPy")
if "--ros-args" in sys.orig_argv:
    sys.modules["savor_ros.onboard.ros.camera_preprocessor"] = types.SimpleNamespace(main=main)
"""
