"""A vehicle with navigation sensors, for the preset `dvl`."""


from nav_msgs.msg import Odometry
from support.drivers import dvl_twist
from tf2_msgs.msg import TFMessage

from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_pose
from savor_ros.simulation.rig import FRAMES

WRITERS = {
    "imu": outgoing.imu,
    "dvl": dvl_twist,
    "pressure": outgoing.pressure,
    "gnss": outgoing.gnss,
}


def messages(dive):
    """Each a list of (role, draft), of one stamp."""
    for event in dive.events():
        data, at = event.data, (event.data.stamp_ns, event.data.frame_id)
        if event.sensor == "camera":
            info = outgoing.camera_info(*at, dive.rig.calibration)
            yield (
                data,
                [("camera_info", info), ("image", outgoing.compressed_image(*at, data.jpeg))],
            )
        elif event.sensor == "mbes":
            yield data, [("mbes", outgoing.point_cloud(*at, data.points))]
        elif event.sensor == "imu" and data.stamp_ns % 200_000_000:
            continue
        elif getattr(data, "velocity", 0) is not None:
            yield data, [(f"/{event.sensor}", WRITERS[event.sensor](data))]


def launch(vehicle, dive):
    fitted = dive.scenario.fitted
    sent = list(messages(dive))
    vehicle.send_links(
        [outgoing.transform(0, "base_link", FRAMES[name], dive.rig.mounts[name]) for name in fitted]
    )
    vehicle.advertise([pair for _, pairs in sent for pair in pairs])
    vehicle.hear(Odometry, "navigation/odom")
    vehicle.hear(TFMessage, "/tf")
    vehicle.prepare(preset="dvl", named=False).__enter__()
    vehicle.wait_until_ready()
    return sent


def newest_ns(vehicle, topic):
    return stamp_ns(vehicle.heard[topic][-1].header) if vehicle.heard[topic] else 0


def reckon(vehicle, sent):
    """Send what has no images, never more than two seconds ahead of the poses."""
    for data, pairs in sent:
        vehicle.send(pairs)
        due = data.stamp_ns - 2 * 10**9
        if due > sent[0][0].stamp_ns:
            vehicle.until(lambda due=due: newest_ns(vehicle, "navigation/odom") >= due)


def links(vehicle):
    sent = [link for message in vehicle.heard["/tf"] for link in message.transforms]
    return [(one.header.frame_id, one.child_frame_id, to_pose(one.transform)) for one in sent]


def kill_navigation(vehicle, meanwhile=lambda: None):
    vehicle.nodes.processes["navigation"].kill()
    vehicle.nodes.processes["navigation"].wait()
    meanwhile()
    vehicle.until(lambda: vehicle.nodes.respawns)
    vehicle.wait_until_ready()
