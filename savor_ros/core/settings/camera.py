"""Parameters of the camera preprocessor."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


def _crop(side: str) -> int:
    template = "Pixels ignored at {} of the camera's image."
    family = template.format("that edge")
    return setting(0, template.format(f"the {side}"), "px", (0, 16384), family=family)


@dataclass(frozen=True)
class CameraSettings:
    rate: float = setting(
        10.0, "Images used, and so poses given; the rest are dropped undecoded.", "Hz", (0.05, 120)
    )
    colour_rate: float = setting(
        2.0, "Images kept in colour for the cloud, of those used.", "Hz", (0.05, 120)
    )
    scale: float = setting(0.5, "Size of the working image over the camera's.", "", (0.05, 1))
    min_width: int = setting(
        640, "A small image is not shrunk below this width, whatever the scale.", "px", (32, 8192)
    )
    enhancement: str = setting(
        "contrast",
        "`contrast` evens out local mean and contrast after shrinking; `clahe` is the paper's "
        "CLAHE, undistortion, shrinking and median filter.",
        choices=("contrast", "clahe"),
    )
    clahe_clip: float = setting(2.0, "CLAHE's limit; more lifts noise too.", "", (0.1, 40))
    speck_size_deg: float = setting(
        0.0,
        "With `contrast`, all bright specks narrower than this are wiped, in place of what "
        "`remove_snow` does. 0.6 suits the `altimeter` preset.",
        "°",
        (0, 3),
    )
    remove_snow: bool = setting(
        True,
        "With `contrast`, wipe bright specks where they outweigh the ground. Turn it off where "
        "such specks are all that the ground has.",
    )
    learn_mask: bool = setting(
        True, "With `contrast`, learn and ignore what is fixed in the image, once the ground moves."
    )
    mask: str = setting(
        "", "An image of the camera's shape, white where its view is to be ignored."
    )
    crop_top: int = _crop("top")
    crop_bottom: int = _crop("bottom")
    crop_left: int = _crop("left")
    crop_right: int = _crop("right")
