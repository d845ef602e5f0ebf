"""Parameters of the link to an autopilot."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class AutopilotSettings:
    url: str = setting(
        "", "A pymavlink address such as `udpout:127.0.0.1:14550`. It starts the `autopilot` node."
    )
    message: str = setting(
        "ODOMETRY",
        "The MAVLink message that carries the pose. ArduSub 4.1 needs one of the last two.",
        choices=("ODOMETRY", "VISION_POSITION_ESTIMATE", "VISION_POSITION_DELTA"),
    )
    rate: float = setting(50.0, "The most poses to send; lower it on a slow link.", "Hz", (10, 50))
    align_heading: bool = setting(
        True, "Turn the poses about the vertical, so that they agree with the autopilot's heading."
    )
    system_id: int = setting(
        0, "The autopilot's MAVLink system; 0 takes the first that is heard.", "", (0, 254)
    )
    imu_rate: float = setting(
        50.0,
        "The rate at which to ask for the autopilot's IMU; 0 asks for no sensor.",
        "Hz",
        (0, 200),
    )
    pressure_sensor: int = setting(
        2, "Which of the autopilot's barometers is in the water, counted from 1.", "", (1, 3)
    )
    min_range_quality: int = setting(
        50, "A rangefinder's reading of a lower signal quality is no return.", "%", (0, 100)
    )
