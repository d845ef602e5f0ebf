"""Keeps a replay's traffic on loopback, and apart from every other ROS graph on the machine."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from savor_ros.core.errors import InputError

_DOMAINS = range(20, 102)  # above these, DDS's ports meet Linux's ephemeral ones
_ELSEWHERE = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")


@contextmanager
def private_domain() -> Iterator[int]:
    """Within this, ROS contexts and child processes use a domain that nothing else does."""
    before = {
        name: os.environ.pop(name, None)
        for name in ("ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE", *_ELSEWHERE)
    }
    with socket.socket(socket.AF_UNIX) as claim:
        domain = _claim(claim)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":  # which has only the older switch
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        try:
            yield domain
        finally:
            for name, value in before.items():
                os.environ.pop(name, None)
                os.environ.update({} if value is None else {name: value})


def _claim(claim: socket.socket) -> int:
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as first_participant:
                first_participant.bind(("127.0.0.1", 7410 + 250 * domain))
            claim.bind(f"\0savor-domain-{domain}")
        except OSError:
            continue
        return domain
    raise InputError("no ROS domain is free on loopback; check that the interface `lo` is up")
