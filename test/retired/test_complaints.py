import numpy as np

from savor_ros._retired.complaints import Complaints, complaint
from savor_ros.core.estimate import Estimate, TrackingState


def summed_up(runs, has_dvl=False):
    """Each run is its first second, its length, its state and its note."""
    complaints = Complaints()
    for start, length, state, note in runs:
        for second in range(start, start + length):
            motion = np.eye(4), np.eye(6), np.zeros(6), np.eye(6)
            estimate = Estimate(second * 10**9, TrackingState(state), *motion, note=note)
            complaints.add(second, filter(None, [complaint(estimate, has_dvl)]))
    return complaints.notes()


def test_complaints_are_added_up_by_kind_and_given_in_their_last_words():
    runs = [
        (0, 4, "tracking", ""),
        (4, 3, "tracking", "distortion of +0.10"),
        (7, 1, "coasting", "a fish"),
        (8, 3, "lost", ""),
        (11, 4, "tracking", "distortion of -0.25"),
        (900, 1, "lost", ""),
        (0, 1, "lost", ""),
    ]
    assert summed_up(runs) == [
        "for 7 s in all, odometry was tracking: distortion of -0.25",
        "for 3 s in all, odometry was lost",
    ]


def test_a_dvl_makes_up_for_an_unknown_scale():
    runs = [(0, 9, "initialising", "the scale is unknown")]
    assert len(summed_up(runs)) == 1
    assert summed_up(runs, has_dvl=True) == []


def test_a_flood_of_passing_complaints_does_not_push_out_the_lasting_ones():
    complaints = Complaints()
    for second in range(1001):
        late = ["a late one"] if second > 900 else []
        complaints.add(second, ["a steady one", "a passing one" + "!" * second, *late])
    assert complaints.notes() == [
        "for 1000 s in all, a steady one",
        "for 100 s in all, a late one",
    ]
