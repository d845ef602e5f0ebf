"""A short simulated dive as a list of messages, to be altered and written as a bag."""

from functools import cache
from typing import NamedTuple

from support.rendering import events

from savor_ros.ashore.bags.writer import BagWriter
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import Scenario

IMAGE, INFO, MBES, TF = "/camera/image/compressed", "/camera/camera_info", "/mbes", "/tf_static"
SCENARIO = Scenario(length=2.8, width=320, height=200, camera_rate=4, ping_rate=16, beams=64)


class Entry(NamedTuple):
    topic: str
    draft: Draft
    arrival_ns: int
    data: object = None  # the core type that it was made from

    def changed(self, **fields):
        return self._replace(draft=Draft(self.draft.type, self.draft.fields | fields))

    def stamped(self, stamp_ns=None, frame_id=None):
        stamp_ns = self.stamp_ns if stamp_ns is None else stamp_ns
        frame_id = self.draft.fields["header"]["frame_id"] if frame_id is None else frame_id
        return self.changed(header=outgoing.header(stamp_ns, frame_id))

    @property
    def stamp_ns(self):
        stamp = self.draft.fields["header"]["stamp"]
        return stamp["sec"] * 10**9 + stamp["nanosec"]


@cache
def dive():
    return Dive(SCENARIO)


def links(stamp_ns=START_NS, base="base_link", **mounts):
    mounts = {name: dive().rig.mounts[name] for name in ("camera", "mbes")} | mounts
    return outgoing.tf(
        outgoing.transform(stamp_ns, base, FRAMES[name], pose)
        for name, pose in mounts.items()
        if pose is not None
    )


@cache
def clean():
    entries = [Entry(TF, links(), START_NS)]
    for event in events(SCENARIO):
        sensor, arrival_ns, data = event.sensor, event.arrival_ns, event.data
        where = data.stamp_ns, data.frame_id
        if sensor == "camera":
            info = outgoing.camera_info(*where, dive().rig.calibration)
            entries.append(Entry(INFO, info, arrival_ns))
            image = outgoing.compressed_image(*where, data.jpeg)
            entries.append(Entry(IMAGE, image, arrival_ns, data))
        else:
            cloud = outgoing.point_cloud(*where, data.directions * data.ranges[:, None])
            entries.append(Entry(MBES, cloud, arrival_ns, data))
    return tuple(entries)


def altered(topic, change, entries=None):
    """The dive with each message of one topic changed, or left out where `change` gives None."""
    changed = (change(e) if e.topic == topic else e for e in entries or clean())
    return [entry for entry in changed if entry is not None]


def without(topic, entries=None):
    return altered(topic, lambda _: None, entries)


def write_bag(directory, entries):
    with BagWriter(directory) as bag:
        for entry in entries:
            bag.write(entry.topic, entry.draft, entry.arrival_ns)
    return directory
