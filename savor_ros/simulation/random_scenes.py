"""Draws the options of a short inspection dive from a seed, for measuring what an export finds."""

from dataclasses import replace

import numpy as np

from savor_ros.simulation.scenario import Scenario

_WITH_PIPE = 0.8  # the share of the scenes
_JOINT_SPACINGS = 12.2, 12.2, 12.2, 9.0, 6.1, 4.0  # m; most line pipe comes in lengths of 40 feet


def random_scenario(seed: int) -> Scenario:
    """The pipe, the water and the sonar are drawn here, and the ground in `random_seabed`."""
    random = Scenario(seed=seed).scene_random("scenario")

    def between(least: float, most: float) -> float:
        return round(random.uniform(least, most), 2)

    scenario = Scenario(
        seed=seed,
        layout="random",
        length=between(30, 40),
        altitude=between(3, 5.5),
        relief=between(0.3, 1.5),
        texture=str(random.choice(("normal", "sparse"))),
        water=str(random.choice(("clear", "default", "default", "murky"))),
        caustics=float(random.choice((0, 0.15, 0.3, 0.6))),
        width=480,
        height=300,
        camera_rate=2,
        ping_rate=20,
        beam_width_deg=between(0.5, 1.5),
        outliers=between(0.01, 0.05),
        pipe_diameter=between(0.25, 1.1) * (random.random() < _WITH_PIPE),
        bend_radius=float(random.choice((0, 0, 60))),
        joint_spacing=float(random.choice(_JOINT_SPACINGS)),
        joint_contrast=between(0.15, 0.6) * float(random.choice((-1, 1, 0), p=(0.55, 0.3, 0.15))),
    )
    return _with_second_pipe(scenario, random) if scenario.pipe_diameter else scenario


def _with_second_pipe(scenario: Scenario, random: np.random.Generator) -> Scenario:
    first, side = scenario.pipe_diameter, float(random.choice((-1, 1)))
    thin, angle, offset = max(first * random.uniform(0.2, 0.4), 0.1), 0.0, 0.0
    match random.choice(
        ("none", "crossing", "twin", "beside", "on top"), p=(0.5, 0.2, 0.14, 0.08, 0.08)
    ):
        case "crossing":
            diameter, angle = random.uniform(0.25, 0.8), side * random.uniform(30, 90)
        case "twin":
            diameter = max(first * random.choice((1, 0.6)), 0.25)
            offset = side * ((first + diameter) / 2 + random.uniform(0.4, 1.4))
        case "beside":
            diameter, offset = thin, side * (first + thin) / 2
        case "on top":
            diameter = thin
        case _:
            return scenario
    return replace(
        scenario,
        second_pipe_diameter=round(float(diameter), 2),
        second_pipe_angle_deg=round(angle, 1),
        second_pipe_offset=round(float(offset), 2),
        second_pipe_at=round(scenario.length * random.uniform(0.15, 0.85), 1),
    )
