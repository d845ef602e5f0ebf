"""Parameters of the online calibration: what is estimated, and how far off it may be."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


def _switch(what: str) -> bool:
    template = "Estimate {} while surveying."
    return setting(True, template.format(what), family=template.format("that part of the rig"))


def _sigma(default: float, what: str, unit: str, most: float) -> float:
    return setting(default, f"Likely error of {what}.", unit, (0, most))


@dataclass(frozen=True)
class CalibrationSettings:
    focal_length: bool = _switch("the focal length")
    focal_length_sigma: float = _sigma(0.02, "the focal length, as a fraction", "", 1)
    principal_point: bool = _switch("the principal point")
    principal_point_sigma: float = _sigma(0.01, "the principal point, in focal lengths", "", 0.5)
    distortion: bool = _switch("the distortion: k1, k2, k3, p1 and p2")
    distortion_sigma: float = _sigma(
        0.02, "k1 and of k2; k3 has three times this, and p1 and p2 a tenth", "", 1
    )
    readout: bool = _switch("a rolling shutter's readout time")
    readout_sigma: float = _sigma(0.02, "`input.shutter_readout`", "s", 0.2)
    sonar_rotation: bool = _switch("the sonar's rotation against the camera")
    sonar_rotation_sigma_deg: float = _sigma(
        1.5, "each of the sonar's angles to the camera", "°", 30
    )
    sonar_position: bool = _switch("the sonar's position against the camera")
    sonar_position_sigma: float = _sigma(0.04, "each of its offsets from the camera", "m", 2)
    sonar_clock: bool = _switch("the sonar's clock against the camera's")
    sonar_clock_sigma: float = _sigma(0.08, "`input.range_time_offset`", "s", 1)
    sound_speed: bool = _switch("the speed of sound, by how it bends the swath,")
    sound_speed_sigma: float = _sigma(
        0.004, "the speed of sound, as a fraction; it stays in the covariance too", "", 0.1
    )
    imu_rotation: bool = _switch("the IMU's rotation against the camera")
    imu_rotation_sigma_deg: float = _sigma(1.5, "each of the IMU's angles to the camera", "°", 30)
    imu_clock: bool = _switch("the IMU's clock against the camera's")
    imu_clock_sigma: float = _sigma(0.08, "`input.imu_time_offset`", "s", 1)

    mount_sigma_deg: float = _sigma(
        1.0, "the camera's rotation in the base frame; it enters the covariance alone", "°", 30
    )

    gyro_bias_sigma: float = setting(
        0.03, "Likely bias of the gyro; the default suits one never zeroed.", "rad/s", (1e-6, 1)
    )
    gyro_scale_sigma: float = setting(0.02, "Likely scale error of the gyro.", "", (1e-6, 0.5))
    attitude_bias_sigma_deg: float = setting(
        0.3, "Likely steady error of the IMU's roll and pitch.", "°", (1e-3, 30)
    )
    depth_scale_sigma: float = setting(
        0.02, "Likely scale error of depth by pressure, as in fresh water.", "", (1e-6, 0.5)
    )
    accelerometer_bias_sigma: float = setting(
        0.2, "Likely bias of the accelerometer.", "m/s²", (1e-6, 10)
    )
    dvl_rotation_sigma_deg: float = _sigma(2.0, "each of the DVL's angles to the camera", "°", 30)
    dvl_scale_sigma: float = _sigma(0.01, "the DVL's scale, as a fraction", "", 0.2)
