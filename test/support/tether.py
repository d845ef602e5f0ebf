"""The two ends of the topside test. Each runs inside its own network namespace."""

import json
import subprocess
import sys
import time
from pathlib import Path

import rclpy

from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.launching.dds import tune_dds

SHOWN = ("odom", "status", "path", "seabed/coarse", "caption", "debug_image/compressed")


def viewer(folder, _):
    """Subscribes as savor_link.rviz does, and leaves a file for each topic that it hears."""
    from diagnostic_msgs.msg import DiagnosticArray
    from nav_msgs.msg import Odometry
    from nav_msgs.msg import Path as PathMessage
    from savor_ros.msg import OdometryStatus
    from sensor_msgs.msg import CompressedImage
    from tf2_msgs.msg import TFMessage
    from visualization_msgs.msg import MarkerArray

    node = rclpy.create_node("viewer")
    kinds = Odometry, OdometryStatus, PathMessage, MarkerArray, MarkerArray, CompressedImage
    for topic, kind in zip(SHOWN, kinds, strict=True):
        mark = mark_of(folder, topic)
        node.create_subscription(kind, f"/savor/{topic}", lambda _, m=mark: m.touch(), 1, raw=True)
    for topic, kind in (("/tf", TFMessage), ("/diagnostics", DiagnosticArray)):
        node.create_subscription(kind, topic, lambda _: None, 10, raw=True)
    rclpy.spin(node)


def vehicle(folder, topside):
    from support.live import RATE, Vehicle, steps

    def nft(rule):
        script = f"flush ruleset\n{TABLE % {'rule': rule}}"
        subprocess.run(
            ["ip", "netns", "exec", topside, "nft", "-f", "-"], input=script.encode(), check=True
        )

    def sent_bits():
        lines = Path("/proc/net/dev").read_text().splitlines()
        return 8 * int(next(line for line in lines if "tether" in line).split()[9])

    def viewer_hears(topics):
        for topic in topics:
            mark_of(folder, topic).unlink(missing_ok=True)
        return lambda: all(mark_of(folder, topic).exists() for topic in topics)

    own = Vehicle(folder)
    own.launch()
    own.survey(steps()[:45])
    own.until(viewer_hears(("path", "debug_image/compressed")))

    everything, bits, start = viewer_hears(SHOWN), sent_bits(), time.monotonic()
    for number, step in enumerate(steps()[45:75], 1):
        own.survey([step])
        own.until(lambda number=number: time.monotonic() > start + number / RATE)
    rate = (sent_bits() - bits) / (time.monotonic() - start)
    own.until(everything)

    nft("numgen random mod 100 < 10 drop")
    own.survey(steps()[75:90])
    nft("drop")
    own.survey(steps()[90:105])
    nft("accept")
    healed = viewer_hears(("odom",))
    own.survey(steps()[105:115])
    own.until(healed)

    result = {"images": 115, "poses": len(own.track()), "error": own.error()}
    result |= {"bits a second": rate, "respawns": own.nodes.respawns}
    (folder / "result.json").write_text(json.dumps(result))
    own.close()


def mark_of(folder, topic):
    return folder / f"heard-{topic.replace('/', '-')}"


TABLE = """table inet tether {
    chain in { type filter hook input priority 0; iifname "tether" %(rule)s; }
    chain out { type filter hook output priority 0; oifname "tether" %(rule)s; }
}
"""

if __name__ == "__main__":
    standalone.activate()
    if sys.argv[1] == "vehicle":
        tune_dds()
    rclpy.init(args=[])
    {"viewer": viewer, "vehicle": vehicle}[sys.argv[1]](Path(sys.argv[2]), sys.argv[3])
