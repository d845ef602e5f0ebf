"""A reviewer's decision finds its own event again, or is reported. It never lands on another."""

from dataclasses import replace

import numpy as np
import pytest
from support.mapped import SETTINGS, START_NS, estimate

from savor_ros.ashore.deliverables import review_files, verdicts
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.reviewing import Review
from savor_ros.ashore.findings.profile import Pipe, Stretch
from savor_ros.ashore.findings.route import Route
from savor_ros.ashore.importing.review import Decision, EventKey, read_review
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, transform, turn
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store.dive import StoredDive, recorded_segments

START = START_NS / 1e9
SPAN, OTHER = Stretch("free span", 10, 15, 0.3), Stretch("free span", 16, 21, 0.3)
DOUBT = Stretch("uncertain", 25, 28, 0, 0.3)
KEY = EventKey(3, "free span", 1_700_000_012_500, 0, 100, 0, 500)
HEADER = "event,kind,decision,reviewer,comment,utc,elapsed,kp,length,key\n"


@pytest.fixture(scope="module")
def chart(tmp_path_factory):
    """The vehicle goes 40 m along x at 1 m/s, and comes back 3 m to the left."""
    recorder = Recorder(folder := tmp_path_factory.mktemp("dive"), SETTINGS)
    for second in range(82):
        is_back = second > 40
        place = (81 - second, 3, 0) if is_back else (second, 0, 0)
        recorder.add_estimate(estimate(second, place, turn=turn(np.pi * is_back)))
    recorder.flush()
    return SurveyChart(StoredDive(recorded_segments(folder)[0]))


def pipe(*stretches, start=(0, 1), heading=0.0):
    distance = np.arange(0, 40.1, 0.25)
    centre = np.append(start, -5) + np.outer(distance, turn(heading)[:, 0])
    states = np.full(len(distance), "resting", object)
    for one in stretches:
        states[(distance >= one.start) & (distance <= one.end)] = one.kind
    bed = np.full((len(distance), 2), -5.3)
    return Pipe(0.6, distance, centre, bed, centre[:, 2], list(states), list(stretches))


def reviewed(chart, pipes, *decisions):
    review = Review(chart, pipes)
    for index, one in enumerate(pipes):
        review.find(index, one.stretches)
    review.apply(decisions)
    return review


def decided(chart, pipes, index=0, action="rejected", kind=None):
    """A decision on one event of these pipes, with a key that has been through a file."""
    review = reviewed(chart, pipes)
    key = EventKey.parsed(str(review.key(review.events[index], index + 1)))
    return Decision("line 9", action, kind or key.kind, key)


def added(kind="anode", **place):
    return Decision("line 9", "added", kind, **place)


def actions(review):
    return [event.action for event in review.events]


@pytest.mark.parametrize("seed", range(10))
def test_a_decision_finds_its_event_after_the_dive_has_moved_and_been_renumbered(chart, seed):
    decision, random = decided(chart, [pipe(SPAN, OTHER)]), np.random.default_rng(seed)
    move = make_pose(turn(random.uniform(-3, 3)), random.normal(0, 100, 3))
    dive = chart.dive.raised(np.zeros(1), np.zeros(1))
    track = dive.track.trajectory
    dive.track = replace(dive.track, trajectory=Trajectory(track.times, move @ track.poses))
    # The pipe now runs the other way, its ends differ a little, and an event has come before it.
    ends = 40 - np.array([[21, 16], [15, 10]]) + random.uniform(-0.3, 0.3, (2, 2))
    spans = [Stretch("free span", *both, 0.3) for both in ends]
    found = pipe(Stretch("buried", 1, 5, 0.2), *spans, start=(40, 1.1), heading=np.pi)
    found = replace(found, centre=transform(move, found.centre))
    assert actions(reviewed(SurveyChart(dive), [found], decision)) == ["", "", "rejected"]


def test_a_decision_holds_when_the_other_pass_has_become_the_nearer(chart):
    decision = decided(chart, [pipe(SPAN, start=(0, 1.45))])
    (event,) = reviewed(chart, [pipe(SPAN, start=(0, 1.55))], decision).events
    assert event.action == "rejected" and event.time > START + 41 > decision.key.time_ms / 1000


@pytest.mark.parametrize(
    ("now", "why"),
    [
        ([Stretch("free span", 10, 21, 0.3)], "now finds 11.0 m of 'free span'"),
        ([replace(SPAN, end=12), replace(SPAN, start=13)], "now finds 2.0 m"),
        ([replace(SPAN, kind="uncertain")], "5.0 m of 'uncertain'"),
        ([OTHER], "no longer finds 'free span'"),
    ],
)
def test_a_decision_on_an_event_that_has_changed_is_reported_and_not_applied(chart, now, why):
    review = reviewed(chart, [pipe(*now)], decided(chart, [pipe(SPAN)], action="accepted"))
    assert not any(actions(review))
    (warning,) = verdicts.review_warnings(review, [])
    assert "line 9" in warning and why in warning


def test_rejecting_what_is_no_longer_found_is_listed_but_costs_nothing(chart):
    review = reviewed(chart, [pipe(OTHER)], decided(chart, [pipe(SPAN)]))
    assert not any(actions(review)) and not verdicts.review_warnings(review, [])
    assert len(verdicts.review_figures(review, [])["not_applied"]) == 1


def test_a_decision_from_another_dive_lands_nowhere(chart):
    decision = decided(chart, pipes := [pipe(Stretch("buried", 0, 0.1, 0))])
    key = replace(decision.key, time_ms=decision.key.time_ms - 86_400_000)
    review = reviewed(chart, pipes, replace(decision, key=key))
    assert actions(review) == [""] and "outside this dive" in review.unapplied[0][1]


def test_twin_lines_and_the_two_pipes_of_a_crossing_are_told_apart(chart):
    twins = [pipe(SPAN), pipe(SPAN, start=(0, 1.4))]
    crossing = Stretch("crossing", 19, 21, 0.1)
    crossed = [pipe(crossing), pipe(crossing, start=(20, -19), heading=np.pi / 2)]
    for pipes in (twins, crossed):
        assert actions(reviewed(chart, pipes[::-1], decided(chart, pipes))) == ["", "rejected"]


def test_two_decisions_on_one_event_must_agree(chart):
    decision = decided(chart, pipes := [pipe(SPAN)])
    assert actions(reviewed(chart, pipes, decision, decision)) == ["rejected"]
    with pytest.raises(InputError, match="decide one event differently"):
        reviewed(chart, pipes, decision, replace(decision, action="accepted"))


def test_the_pipes_states_follow_the_review_and_say_who_decided(chart):
    pipes = [pipe(SPAN, OTHER, DOUBT)]
    assert [event.is_open for event in reviewed(chart, pipes).events] == [False, False, True]
    relabel = decided(chart, pipes, 2, "relabelled", "buried")
    review = reviewed(
        chart, pipes, decided(chart, pipes), relabel, added("covered", elapsed=12, length=2)
    )
    now, deciders = review.reviewed_pipe(0)
    at = now.station_at(np.array([10.5, 12, 18, 26, 30]))
    assert np.array(now.states)[at].tolist() == [
        "resting",
        "covered",
        "free span",
        "buried",
        "resting",
    ]
    assert (deciders[at] == "reviewer").tolist() == [True, True, False, True, False]
    assert [one.kind for one in now.stretches] == ["covered", "free span", "buried"]
    assert not any(event.is_open for event in review.events)


@pytest.mark.parametrize(
    "place", [{"time": START + 30}, {"elapsed": 51}, {"kp": 7.03}, {"kp": 7.03, "elapsed": 30.5}]
)
def test_an_event_is_added_by_its_time_on_either_pass_or_by_its_kp(chart, place):
    chart = replace(
        chart, route=Route.through(np.array([[0.0, 0], [100, 0]]), np.array([7000, 7100]))
    )
    (event,) = reviewed(chart, [pipe()], added(length=1, **place)).events
    assert (event.stretch.start, event.stretch.end) == pytest.approx((29.5, 30.5))


@pytest.mark.parametrize(
    ("decision", "pipes", "why"),
    [
        (added(time=START + 3630), [pipe()], "outside this dive"),
        (added(kp=0.03), [pipe()], "needs --route"),
        (added(time=START + 30, elapsed=20), [pipe()], "different places"),
        (added(elapsed=5), [pipe(start=(20, 1))], "no such pipe"),
        (added(elapsed=5), [], "no pipe is listed"),
        (added(elapsed=5), [pipe(), pipe(start=(0, 2))], "fill in 'pipe'"),
        (added("free span", elapsed=14, length=4), [pipe(SPAN)], "listed there already"),
    ],
)
def test_an_event_that_cannot_be_added_is_reported(chart, decision, pipes, why):
    review = reviewed(chart, pipes, decision)
    assert not any(actions(review)) and why in review.unapplied[0][1]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "r.csv").write_text(text, encoding=encoding)
    return read_review(tmp_path / "r.csv").rows


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}3,free span,Reject,Jørn,,,,,5.00,{KEY}\n",
        f"Review of line 4;;\n\nDecision;Comment;Key;Reviewer\nrejected;;{KEY};Jørn",
        f"{HEADER.replace(',', ';')}3;Freespan; no ;Jørn;;01/02/2024 12:00;;0,01;5;{KEY}\n;;;\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_review_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (row,) = read(tmp_path, text, encoding)
    assert (row.action, row.kind, row.key, row.reviewer) == ("rejected", "free span", KEY, "Jørn")


def test_an_added_event_is_read_with_its_units(tmp_path):
    text = "kind;decision;elapsed;KP (m);length (ft)\nBurial;add;1:02:03,5;7030;10\n"
    (row,) = read(tmp_path, text)
    assert (row.kind, row.elapsed, row.kp, row.length) == ("buried", 3723.5, 7.03, 3.048)


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("3,free span,reject", "has no key"),
        (f"4,free span,reject,,,,,,,{KEY}", "has the key of event 3"),
        (f"3,free span,reject,,,,,,,{str(KEY).replace('/100/', '/101/')}", "has been changed"),
        (f"3,free span,accept,,,,,,7,{KEY}", "reject the event, and add another"),
        (f"3,free span,maybe,,,,,,,{KEY}", "is no decision"),
        (f"3,free span,,reject,,,,,,{KEY}", "wrong column"),
        (f"3,buried,,,,,,,,{KEY}", "write relabel"),
        (f"3,free span,relabel,,,,,,,{KEY}", "needs the new kind"),
        (f"3,free spam,relabel,,,,,,,{KEY}", "may be 'free span'"),
        (f'"3,free span,,,,,,,,{KEY}";reject', "holds a key"),
        (f"3,free span,reject,J\ufffdrn,,,,,,{KEY}", "CSV UTF-8"),
        (f"3,free span,reject,,a rock, I think,,,,,{KEY}", "11 cells under 10"),
        (",anode,,,,,12", "write add"),
        (",anode,add", "needs the event's middle"),
        (",anode,add,,,15/06/2025 15:06", "has no seconds"),
        (",anode,add,,,,12:30", "write seconds, or 0:12:30"),
        (",span,add,,,,12", "is no length"),
    ],
)
def test_a_row_whose_meaning_is_in_doubt_is_refused(tmp_path, row, told):
    with pytest.raises(InputError, match=f"line 2: .*{told}"):
        read(tmp_path, HEADER + row)


def test_a_slip_of_the_hand_never_makes_a_row_decide_another_event(tmp_path):
    row, random, refused = f"3,free span,reject,,,,,,5.00,{KEY}", np.random.default_rng(0), 0
    for at in random.integers(len(row), size=300):
        slip = row[:at] + random.choice([*'0179,;"/- e', ""]) + row[at + random.integers(2) :]
        try:
            assert {one.key for one in read(tmp_path, HEADER + slip)} == {KEY}
        except InputError:
            refused += 1
    assert refused > 200


def test_a_review_of_a_later_version_is_refused(tmp_path):
    with pytest.raises(InputError, match="of version 2"):
        read(tmp_path, f"# savor review version 2\n{HEADER}")


def test_only_a_starter_that_nobody_has_written_to_is_replaced(tmp_path):
    first, second = tmp_path / "review.csv", tmp_path / "review-2.csv"
    for comment in ("old", "new"):
        review_files.renew_starter(tmp_path, [{"remark": comment, "key": str(KEY)}])
    assert b"new" in first.read_bytes() and read_review(first).rows[0].key == KEY
    assert review_files.chosen_reviews(None, tmp_path, tmp_path) == ([], [])

    first.write_bytes(edited := first.read_bytes().replace(b"new,", b"newer,"))
    review_files.renew_starter(tmp_path, [])
    assert first.read_bytes() == edited and read_review(second).rows == []
    (found,), _ = review_files.chosen_reviews(None, tmp_path / "elsewhere", tmp_path)
    assert found.path == first
    assert "left out" in review_files.chosen_reviews([], tmp_path, tmp_path)[1][0]
    review_files.renew_starter(tmp_path, None)
    assert list(tmp_path.iterdir()) == [first]
