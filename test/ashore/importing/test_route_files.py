"""Routes, from tables and from GeoJSON."""

import json
import random
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest

from savor_ros.ashore.importing.route import read_route
from savor_ros.core.errors import InputError

A, B, C = POINTS = [[500000, 6400000], [500300, 6400400], [500300, 6401400]]
KP = [12.345, 12.845, 13.845]
UTM = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}}


@pytest.fixture
def read(tmp_path):
    def written(content):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "route").write_text(text, "utf-8")
        return read_route(tmp_path / "route")

    return written


def table(heading, cells, points=POINTS):
    rows = [f"{kp};{north};{east}" for kp, (east, north) in zip(cells, points, strict=True)]
    return "\n".join(["Route 12, as laid", f"{heading};Northing;Easting", *rows])


def line(*points):
    return {"type": "LineString", "coordinates": points}


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def point(place, **properties):
    return feature({"type": "Point", "coordinates": place}, **properties)


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


@pytest.mark.parametrize(
    "content",
    [
        table("KP", KP),
        table("KP", ["12,345", "12,845", "13,845"]),
        table("kp (m)", [12345, 12845, 13845]),
        table("Chainage", [12345, 12845, 13845]),
        table("KP", ["12+345", "12+845.0", "KP 13+845"]),
        table("KP [m]", ["12+345", "12845", "13.845 km"]),
        table("KP", KP[::-1], POINTS[::-1]),
        table("KP", ["", 12.845, 13.845]),
        table("KP", [12.345, "", 13.845]),
        table("KP", [12.345, 12.845, 12.845, 13, 13.845], [A, B, B, [0, 0], C]),
        collection(point(B, kp=12.845), point(C, kp="13+845"), point(A, kp=12.345)),
        collection(feature(line(C, B, A)), point(A, KP_m=12345), point(C, KP_m=13845)),
        feature(line(*POINTS), kp_start=12.345),
        collection(feature(line(B, C), end_kp=13.845), feature(line(A, B), start_kp=12.345)),
    ],
)
def test_every_form_gives_the_same_route_with_rising_kp(read, content):
    route = read(content)
    assert not route.is_geographic and route.crs is None
    np.testing.assert_array_equal(route.places, POINTS)
    np.testing.assert_allclose(route.kp, KP, atol=1e-9)


def test_a_route_needs_no_kp_and_may_start_at_a_local_origin(read):
    route = read("easting,northing\n0,0\n100,0\n")
    assert route.places.tolist() == [[0, 0], [100, 0]] and route.kp is None


def test_degrees_come_longitude_first(read):
    for content in ("lat,lon\n57.5,1.5\n57.6,1.5", line([1.5, 57.5, -90], [1.5, 57.6, -91])):
        route = read(content)
        assert route.is_geographic and route.places.tolist() == [[1.5, 57.5], [1.5, 57.6]]


def test_kp_holds_across_the_date_line(read):
    route = read("lat,lon,kp\n0.001,179.995,0\n0.001,-179.995,1.113\n")
    assert route.kp.tolist() == [0, 1.113] and not route.notes


def test_a_geojson_names_its_crs(read):
    route = read(collection(feature(None), feature(line(*POINTS)), point(A, name="tie-in")) | UTM)
    assert route.crs == "urn:ogc:def:crs:EPSG::32631"
    assert route.places.tolist() == POINTS and route.kp is None and not route.is_geographic


def test_a_mark_beside_the_line_gives_its_kp_to_the_point_abeam(read):
    route = read(collection(feature(line(B, C)), point([500305, 6400650], kp=2)))
    np.testing.assert_allclose(route.kp, [1.75, 2, 2.75])


def test_kp_that_outruns_the_points_is_told(read):
    assert "1.100 times" in read(table("KP", [0, 0.55, 1.65])).notes[0]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (table("KP", [12.345, 14, 13.845]), "line 5.*out of step"),
        (table("KP (km)", [12345, 12845, 13845]), "state the units"),
        (table("KP", ["12+34", "28+74", "61+55"]), "not kilometres and metres"),
        (table("KP (miles)", KP), "convert it"),
        (table("KP", [1, 1], [A, A]), "no length"),
        ("x,y\n,5\n", "no length"),
        (line([57.5, 151.2], [57.6, 151.2]), "swapped"),
        (line(A), "not valid GeoJSON"),
        (line(A, B) | {"crs": "EPSG:4326"}, "does not hold degrees"),
        ({"type": "MultiLineString", "coordinates": [[A, B], [C, [0, 1]]]}, "1000.00 m lie"),
        (collection(point(A), point(B)), "holds no route"),
        (collection(feature(line(A, B)), point(C, kp=1)), "1000 m off the line"),
        ('{"type": "LineString",\n"coordinates": [[1, 2],]}', "line 2: not valid JSON"),
    ],
)
def test_what_is_wrong_is_named(read, content, told):
    with pytest.raises(InputError, match=told):
        read(content)


def test_parts_join_up_in_any_order_and_direction(read):
    for seed in range(100):
        rng = random.Random(seed)
        points = [[5e5 + 10 * n, 6e6 + rng.uniform(-9, 9)] for n in range(12)]
        cuts = [0, *sorted(rng.sample(range(1, 11), rng.randint(0, 5))), 11]
        parts = [points[a : b + 1][:: rng.choice([1, -1])] for a, b in pairwise(cuts)]
        rng.shuffle(parts)
        found = read({"type": "MultiLineString", "coordinates": parts}).places.tolist()
        assert found in (points, points[::-1])


def mutated(node, rng):
    if rng.random() < 0.03:
        return rng.choice([None, [], {}, "x", 0, -1, 1e308, 10**400, float("nan"), True, [[]], A])
    if isinstance(node, dict):
        return {key: mutated(value, rng) for key, value in node.items() if rng.random() > 0.02}
    return [mutated(value, rng) for value in node] if isinstance(node, list | tuple) else node


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_damaged_route_is_sound_or_refused(read):
    whole = collection(feature(line(A, B), kp_start=1), feature(line(B, C)), point(C, kp=2.5)) | UTM
    routes = []
    for seed in range(600):
        rng = random.Random(seed)
        text = list(table("KP", KP))
        text[rng.randrange(len(text))] = rng.choice([*'";\n+-.,e0', ""])
        with suppress(InputError):
            routes.append(read(mutated(whole, rng) if seed % 3 else "".join(text)))
    assert 100 < len(routes) < 550
    for route in routes:
        assert len(route.places) > 1 and np.diff(route.places, axis=0).any(axis=1).all()
        assert route.kp is None or (np.diff(route.kp) > 0).all()
