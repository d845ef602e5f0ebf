"""Everything that can be chosen about a simulated dive."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.settings.declaration import setting, walk

SENSORS: tuple[str, ...] = ("camera", "mbes", "altimeter", "imu", "dvl", "pressure", "gnss")
SENSORS += ("sonar", "odometry", "usbl", "ins")
_TIGHTEST_BEND = 10.0  # m; the renderer needs a pipe to be nearly straight across one view
_LONGEST_RANDOM_LAYOUT = 150.0  # m; its ground is held in memory
_PATHS = ("line", "square", "triangle", "figure8", "lawnmower", "hover", "wall", "ladder", "swivel")


@dataclass(frozen=True)
class Scenario:
    """The defaults are the pipeline dive of Coffelt et al."""

    seed: int = setting(1, "Chooses the scene, the motion and all noise.", "", (0, 2**31))
    sensors: str = setting("camera,mbes", f"Any of {', '.join(SENSORS)}, with commas between.")

    path: str = setting(
        "line",
        "`line` follows the pipe; `wall`, `ladder` and `swivel` face a quay.",
        choices=_PATHS,
    )
    length: float = setting(375.0, "Length of the path.", "m", (0.5, 20000))
    speed: float = setting(0.7, "Cruising speed.", "m/s", (0.02, 3))
    altitude: float = setting(5.0, "Height over the bed, or distance from the wall.", "m", (1, 20))
    depth: float = setting(12.0, "Depth of the water.", "m", (3, 1000))
    surface: bool = setting(False, "Start and end at the surface.")
    legs: int = setting(6, "Legs of the lawnmower.", "", (2, 1000))
    leg_spacing: float = setting(3.0, "Distance between those legs.", "m", (0.1, 100))

    relief: float = setting(1.0, "Scales the bed's hills; 0 is flat.", "", (0, 2))
    texture: str = setting(
        "normal",
        "`sparse` is nearly bare sand; `mud` is faint all over, and so is the pipe on it.",
        choices=("normal", "sparse", "mud"),
    )
    pipe_diameter: float = setting(0.9, "0 for no pipe.", "m", (0, 1.5))
    pipe_bends: bool = setting(True, "Let the pipe's route curve gently.")
    mattresses: bool = setting(True, "Cover the pipe with a concrete mattress every 60 m or so.")
    spans: int = setting(0, "Free spans, 3.5 to 8 m long and 0.18 to 0.45 m high.", "", (0, 999))
    burials: int = setting(0, "Buried stretches of pipe.", "", (0, 999))

    water: str = setting("default", "Haze, blur and snow.", choices=("clear", "default", "murky"))
    caustics: float = setting(0.15, "Contrast of the moving net of sunlight.", "", (0, 1))
    fish: bool = setting(True, "Let fish swim through the view.")

    width: int = setting(1936, "Image width.", "px", (64, 8192))
    height: int = setting(1216, "Image height.", "px", (64, 8192))
    field_of_view_deg: float = setting(59.3, "Across the image, before distortion.", "°", (20, 90))
    camera_rate: float = setting(10.0, "Images.", "Hz", (0.1, 60))
    colour: bool = setting(False, "A colour camera, rather than a grey one.")
    camera_turn_deg: float = setting(0.0, "Turns the camera about its axis.", "°", (-180, 180))
    camera_tilt_deg: float = setting(
        0.0, "Raises the camera's view: 90 looks ahead over the bed.", "°", (-45, 90)
    )
    camera_error_deg: float = setting(
        0.0, "How far the camera is turned from its TF.", "°", (0, 45)
    )

    ping_rate: float = setting(45.0, "Multibeam pings, of 100° and 90° in turn.", "Hz", (0.1, 200))
    beams: int = setting(256, "Beams of the multibeam.", "", (2, 2048))
    outliers: float = setting(0.02, "Share of wild ranges.", "", (0, 1))
    mbes_ahead: float = setting(0.6, "From the camera forward to the multibeam.", "m", (-5, 5))
    range_delay: float = setting(0.0, "How late pings and scans arrive.", "s", (0, 10))
    sonar_rate: float = setting(10.0, "Scans of the imaging sonar.", "Hz", (0.1, 60))
    sonar_beams: int = setting(512, "Its beams, over 130° by 20°.", "", (16, 1024))
    sonar_tilt_deg: float = setting(0.0, "Lowers its view from straight ahead.", "°", (-45, 90))
    heading_drift_deg: float = setting(0.01, "Likely drift of the IMU in a second.", "°", (0, 1))
    gnss_noise: float = setting(0.3, "Noise of a fix, east and north.", "m", (0.001, 20))

    blackouts: str = setting("", "When silt blinds the camera: START+SECONDS, with commas between.")
    sonar_gaps: str = setting("", "When no pings or scans come, in the same form.")
    dvl_gaps: str = setting("", "When the DVL has no bottom lock, in the same form.")

    flaws: str = setting(
        "none",
        "Draws flaws from the seed: `rig` the errors of a rig measured with a tape, and `all` the "
        "physical flaws too. An option below replaces its drawn value.",
        choices=("none", "rig", "all"),
    )
    camera_mount_error: str = setting(
        "", "Added to the camera's TF: X,Y,Z in metres and ROLL,PITCH,YAW in degrees, in base_link."
    )
    mbes_mount_error: str = setting("", "Added to the multibeam's TF, in the same form.")
    focal_error: float = setting(
        0.0, "Share by which CameraInfo's focal length is too long.", "", (-0.3, 0.5)
    )
    principal_x_error: float = setting(0.0, "Added to its cx, in focal lengths.", "", (-0.1, 0.1))
    principal_y_error: float = setting(0.0, "Added to its cy, in focal lengths.", "", (-0.1, 0.1))
    k1_error: float = setting(0.0, "Added to its radial distortion k1.", "", (-0.1, 0.1))
    camera_clock_error: float = setting(0.0, "How late images are stamped.", "s", (-10, 10))
    stamp_jitter: float = setting(0.0, "Noise of those stamps.", "s", (0, 0.1))
    readout: float = setting(0.0, "Rolling shutter, from first row to last.", "s", (0, 0.2))
    exposure: float = setting(0.0, "Exposure time, for motion blur.", "s", (0, 0.2))
    flat_port: float = setting(0.0, "From the lens to a flat port; 0 for a dome.", "m", (0, 0.2))
    calibrated_in_air: bool = setting(False, "CameraInfo ignores the flat port's refraction.")
    sound_speed_error: float = setting(
        0.0, "Share by which the echosounders' speed of sound is too high.", "", (-0.1, 0.1)
    )
    beam_width_deg: float = setting(0.0, "Of their beams, at half power.", "°", (0, 20))
    vibration: float = setting(0.0, "Thrusters shake the IMU; RMS on each axis.", "m/s²", (0, 20))
    slope: float = setting(
        0.0, "Gradient at which the bed falls away eastward from 15 to 20 m on.", "", (-0.5, 0.5)
    )

    snow: float = setting(1.0, "Scales the number of flakes in the water.", "", (0, 100))
    current: float = setting(
        0.0,
        "Carries a steered vehicle and all snow; with 0 each flake wanders.",
        "m/s",
        (0, 3),
    )
    current_toward_deg: float = setting(150.0, "Anticlockwise from east.", "°", (-360, 360))
    visibility: float = setting(0.0, "Nothing further is seen; 0 for six altitudes.", "m", (0, 100))
    sounder_range: float = setting(200.0, "Of the multibeam and the altimeter.", "m", (0.1, 200))

    light: str = setting(
        "day",
        "A `lamp` or a `strobe` is the only light, and the bed then has stones and ripples.",
        choices=("day", "lamp", "strobe"),
    )
    lamp: str = setting("-1,0.4,0", "Its place from the camera: X,Y,Z in metres, in base_link.")
    lamp_beam_deg: float = setting(55.0, "Width of its beam, at half power.", "°", (10, 180))

    part: str = setting(
        "none",
        "The side of the image on which a part of the vehicle is in view.",
        choices=("none", "top", "bottom", "left", "right"),
    )
    part_share: float = setting(0.2, "Share of the image that it covers.", "", (0.01, 0.8))
    caption: bool = setting(False, "Burn text with changing digits into the image.")
    dirt: int = setting(0, "Specks of dirt on the port.", "", (0, 5000))
    rim: float = setting(0.0, "Share of the image that the port's rim hides.", "", (0, 0.8))

    usbl_period: float = setting(2.0, "Between the USBL's fixes.", "s", (0.1, 600))
    usbl_noise: float = setting(0.5, "Their noise, east, north and in depth.", "m", (0.001, 100))
    usbl_wild: float = setting(0.1, "Share of them that are 3 to 30 m off.", "", (0, 1))
    usbl_delay: float = setting(1.5, "How late they arrive.", "s", (0, 60))
    ins_gaps: str = setting("", "When the INS is silent: START+SECONDS, with commas between.")
    ins_jumps: str = setting("", "When it jumps, and how far: START+METRES, in the same form.")

    joint_spacing: float = setting(12.2, "Between the pipe's field joints.", "m", (1, 100))
    joint_contrast: float = setting(-0.6, "Of a joint to the coat; below 0 is darker.", "", (-1, 1))
    visit: int = setting(1, "Another has the same scene, with new motion and noise.", "", (1, 999))
    span_growth: float = setting(0.0, "Added to the first span, at its far end.", "m", (-3, 3))
    new_spans: int = setting(0, "More spans, which leave the rest as it was.", "", (0, 999))
    pipe_shift: float = setting(0.0, "Bows 12 m of the pipe to port by this much.", "m", (-1, 1))

    descent: float = setting(
        0.0, "Start this far above `altitude`, and sink to it before the path.", "m", (0, 50)
    )
    ascent: float = setting(0.0, "Climb this far after the path.", "m", (0, 50))
    trim_deg: float = setting(
        0.0, "A lasting change of pitch; above 0 is bow down.", "°", (-45, 45)
    )
    trim_start: float = setting(10.0, "When that change begins. It takes 4 s.", "s", (0, 1e6))
    camera_gaps: str = setting("", "When no images come: START+SECONDS, with commas between.")
    imu_gaps: str = setting("", "When the IMU is silent, in the same form.")

    imu_rate: float = setting(50.0, "Samples of the IMU.", "Hz", (1, 1000))
    imu_form: str = setting(
        "full",
        "What the IMU gives: `raw` has no orientation, `rates` and `orientation` have nothing "
        "else, and `no-gravity` has gravity taken out of the acceleration.",
        choices=("full", "raw", "rates", "orientation", "no-gravity"),
    )
    gyro_noise: float = setting(0.002, "White noise of each sample.", "rad/s", (0, 1))
    gyro_bias: float = setting(0.0, "Size of the gyros' turn-on bias.", "rad/s", (0, 0.5))
    gyro_bias_walk: float = setting(0.0, "Random walk of that bias.", "rad/s/√s", (0, 0.1))
    accelerometer_noise: float = setting(0.02, "White noise of each sample.", "m/s²", (0, 10))
    accelerometer_bias: float = setting(
        0.0, "Size of the accelerometers' turn-on bias.", "m/s²", (0, 5)
    )
    accelerometer_bias_walk: float = setting(0.0, "Random walk of that bias.", "m/s²/√s", (0, 1))

    bend_radius: float = setting(
        0.0, "Lays the pipe in random bends of 1 to 3 times this radius; 0 for none.", "m", (0, 1e4)
    )
    burial_length: float = setting(
        0.0, "How much pipe each burial covers; 0 draws 4 to 7 m.", "m", (0, 100)
    )
    second_pipe_diameter: float = setting(0.0, "0 for no second pipe.", "m", (0, 1.5))
    second_pipe_angle_deg: float = setting(
        60.0, "At which it crosses the first; with 0 it runs along the first.", "°", (-90, 90)
    )
    second_pipe_at: float = setting(10.0, "How far east it crosses.", "m", (0, 20000))
    second_pipe_offset: float = setting(
        0.0, "Moves it north; with an angle of 0 too, 0 lays it on the first.", "m", (-20, 20)
    )
    layout: str = setting(
        "plain",
        "`random` draws the landforms, the debris and how the pipe lies from the seed.",
        choices=("plain", "random"),
    )

    def __post_init__(self) -> None:
        for name, declaration, value in walk(self):
            object.__setattr__(self, name, declaration.checked(name, value))
        if not self.fitted or not set(self.fitted) <= set(SENSORS):
            raise InputError(f"sensors is '{self.sensors}'; choose among {', '.join(SENSORS)}")
        gaps = self.camera_gaps, self.sonar_gaps, self.imu_gaps, self.dvl_gaps, self.ins_gaps
        for text in (self.blackouts, *gaps, self.ins_jumps):
            periods_in(text)
        for text in filter(None, (self.camera_mount_error, self.mbes_mount_error)):
            mount_error(text)
        lamp_place(self.lamp)
        if self.altitude > self.depth - 1:
            raise InputError("altitude is within 1 m of the depth; lower it, or raise the depth")
        if self.pipe_diameter > self.altitude - 1 and not self.at_quay:
            raise InputError(
                "the vehicle would touch the pipe; raise altitude or set pipe_diameter"
            )
        if (self.descent or self.ascent) and self.surface:
            raise InputError(
                "surface has its own descent and ascent; leave out either surface or those"
            )
        if self.slope and self.at_quay:
            raise InputError("a quay has no bed to slope; leave out slope, or choose another path")
        if max(self.readout, self.exposure) > 1 / self.camera_rate:
            raise InputError(
                "readout or exposure outlasts the time between images; lower it, or camera_rate"
            )
        if self.calibrated_in_air and not self.flat_port and self.flaws != "all":
            raise InputError("calibrated_in_air needs a flat port; set flat_port, such as to 0.02")
        if self.span_growth and not self.spans:
            raise InputError("span_growth needs a span to grow; set spans to 1 or more")
        if 0 < self.bend_radius < _TIGHTEST_BEND:
            raise InputError(f"bend_radius is too tight; set it to {_TIGHTEST_BEND:g} m or more")
        if self.second_pipe_diameter and (self.at_quay or not self.pipe_diameter):
            raise InputError("a second pipe needs a first; set pipe_diameter, on a path over a bed")
        if self.layout == "random":
            self._check_random_layout()
        if self.path == "lawnmower" and self.length <= self.legs * self.leg_spacing:
            raise InputError("the lawnmower is too short for its legs; raise length or lower legs")

    def _check_random_layout(self) -> None:
        if self.at_quay:
            raise InputError("a quay has no bed to lay out at random; choose another path")
        if self.spans or self.burials or self.new_spans or self.pipe_shift:
            raise InputError(
                "a random layout draws its own spans and burials; leave out spans, burials, "
                "new_spans and pipe_shift, or set layout to plain"
            )
        if self.length > _LONGEST_RANDOM_LAYOUT:
            raise InputError(
                f"a random layout is at most {_LONGEST_RANDOM_LAYOUT:g} m long; lower length"
            )

    @property
    def fitted(self) -> list[str]:
        return list(dict.fromkeys(self.sensors.replace(",", " ").split()))

    @property
    def at_quay(self) -> bool:
        return self.path in ("wall", "ladder", "swivel")

    @property
    def sight_range(self) -> float:
        return self.visibility or 6 * self.altitude

    def random(self, purpose: str, index: int = 0) -> np.random.Generator:
        """A generator of its own for each purpose, so that one option does not disturb the rest."""
        later = [self.visit] if self.visit > 1 else []
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), index, *later])

    def scene_random(self, purpose: str) -> np.random.Generator:
        """The same, for what every visit finds unchanged."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), 0])


def during(periods: str, seconds: Array) -> Array:
    """Which of these times lie in the periods of an option such as `blackouts`."""
    inside = np.zeros(np.shape(seconds), bool)
    for start, duration in periods_in(periods):
        inside |= (seconds >= start) & (seconds < start + duration)
    return inside


def mount_error(text: str) -> tuple[float, ...]:
    """The six numbers of an option such as `camera_mount_error`."""
    form = "X,Y,Z,ROLL,PITCH,YAW in metres and degrees, such as 0.03,0,0,0,1.5,0"
    return _numbers(text, 6, f"the error of a mount; write {form}")


def lamp_place(text: str) -> tuple[float, ...]:
    """The three numbers of the option `lamp`."""
    return _numbers(text, 3, "the place of a lamp; write X,Y,Z in metres, such as --lamp=-1,0,0")


def _numbers(text: str, count: int, wanted: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.replace(",", " ").split()))
        if len(numbers) == count and all(map(math.isfinite, numbers)):
            return numbers
    except ValueError:
        pass
    raise InputError(f"'{text}' is not {wanted}")


def periods_in(text: str) -> list[tuple[float, float]]:
    try:
        pairs = [part.split("+") for part in text.split(",") if part.strip()]
        periods = [(float(start), float(duration)) for start, duration in pairs]
        if all(0 <= number < math.inf for period in periods for number in period):
            return periods
    except ValueError:
        pass
    raise InputError(f"'{text}' is not a list of periods; write START+SECONDS, such as 20+3,60+10")


WALL = Scenario(
    path="wall",
    sensors="camera,sonar",
    length=15,
    speed=0.25,
    altitude=1.8,
    width=1280,
    height=720,
    field_of_view_deg=77,
)
"""The hull inspection of Cardaillac and Ludvigsen, along a quay."""

LADDER = Scenario(
    path="ladder", sensors="sonar,odometry", length=5, speed=0.25, altitude=3, water="murky"
)
"""A vehicle that rolls, pitches and heaves before a ladder, in water too murky for a camera."""

MUD = Scenario(texture="mud", mattresses=False, caustics=0.06, snow=4, current=0.15)
"""A silted pipe on mud, under snow that has more corners than both."""

OPEN_WATER = Scenario(altitude=8, visibility=6, snow=4, current=0.15)
"""Snow and fish, over a bed that only the multibeam reaches."""

NIGHT = Scenario(light="lamp")
"""The pipeline by the light of one lamp, astern of the camera."""

STILLS = Scenario(
    light="strobe", camera_rate=0.5, camera_tilt_deg=35, altitude=2.5, speed=0.5, pipe_diameter=0.4
)
"""A survey AUV's oblique photographs, each of which shares about 60 % with the one before."""

DESCENT = Scenario(altitude=4, depth=20, visibility=9, descent=8, ascent=8)
"""A dive that begins and ends in mid-water, out of sight of the bed."""

SCENES = {
    "mud": MUD,
    "open-water": OPEN_WATER,
    "night": NIGHT,
    "stills": STILLS,
    "descent": DESCENT,
}
