"""The short, small dives of `benchmarks.faults`: those that get a fault, and the healthy ones."""

from dataclasses import replace

from savor_ros.simulation.scenario import WALL, Scenario

SMALL = Scenario(
    sensors="camera,mbes,imu,dvl,pressure,altimeter",
    length=16,
    altitude=4,
    width=640,
    height=400,
    camera_rate=5,
    ping_rate=20,
    beams=128,
)
_QUAY = replace(WALL, length=5, width=640, height=360, camera_rate=5, sonar_rate=5, sonar_beams=128)
_BARE = "camera,mbes"

HOSTS = (
    replace(SMALL, seed=11),
    replace(SMALL, seed=12, path="square", length=14, speed=0.6),
    replace(SMALL, seed=13, path="figure8", length=14, speed=0.6),
)
"""Faults are edited into the streams of these."""

HEALTHY = (
    ("default", HOSTS[0]),
    ("dvl", HOSTS[0]),
    ("altimeter", replace(HOSTS[0], pipe_diameter=0)),
    ("paper", HOSTS[0]),
    ("default", replace(HOSTS[0], sensors=_BARE, flaws="rig")),
    ("default", replace(HOSTS[1], flaws="rig", vibration=1.0)),
    ("dvl", HOSTS[1]),
    ("altimeter", replace(HOSTS[1], pipe_diameter=0)),
    ("default", replace(HOSTS[2], sensors=_BARE)),
    ("dvl", replace(HOSTS[2], sensors="camera,imu,dvl,pressure")),
    ("default", replace(SMALL, seed=14, path="hover", length=10)),
    ("dvl", replace(SMALL, seed=14, path="hover", length=10)),
    ("altimeter", replace(SMALL, seed=14, path="hover", length=10, pipe_diameter=0)),
    ("default", replace(SMALL, seed=15, path="triangle", length=12, water="murky")),
    ("dvl", replace(SMALL, seed=15, path="triangle", length=12, water="murky", vibration=1.0)),
    ("default", replace(SMALL, seed=16, path="lawnmower", length=18, legs=2, flaws="rig")),
    ("dvl", replace(SMALL, seed=17, sensors="imu,dvl,pressure,gnss", length=60, surface=True)),
    ("fls", replace(_QUAY, seed=18)),
    ("default", replace(_QUAY, seed=18, sensors="camera,mbes,imu,pressure", ping_rate=20)),
    ("fls", replace(_QUAY, seed=19, path="ladder", sensors="camera,sonar,imu", altitude=2.5)),
)
"""Each with its preset. A pipe is a fault for the preset `altimeter`, which needs a flat bed."""
