import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated, walk


def test_every_default_passes_its_own_declaration():
    values = {name: value for name, _, value in walk(Settings())}
    assert updated(Settings(), values) == Settings()


def test_an_integer_serves_for_a_float_and_a_whole_float_for_an_integer():
    settings = updated(Settings(), {"camera.rate": 20, "odometry.features": 300.0})
    assert repr((settings.camera.rate, settings.odometry.features)) == "(20.0, 300)"


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("camera.rat", 5, "did you mean 'camera.rate'"),
        ("max_wait", 1, "did you mean 'odometry.max_wait'"),
        ("camera.rate", 0, "from 0.05 to 120 Hz"),
        ("camera.rate", float("nan"), "from 0.05 to 120 Hz"),
        ("camera.rate", True, "a number"),
        ("camera.rate", [1], "a number"),
        ("odometry.features", 2.5, "a whole number"),
        ("publish_tf", "no", "true or false"),
        ("paper.detector", "surf", "one of orb, sift, akaze"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_fix(name, value, fix):
    with pytest.raises(InputError, match=f"'{name}'.*{fix}"):
        updated(Settings(), {name: value})
