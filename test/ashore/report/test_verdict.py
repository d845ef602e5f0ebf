"""From a fault to the grade, the summary, the report and the troubleshooting page."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support.mapped import SETTINGS, feed, line, survey

from benchmarks.fault_injection import CASES, Streams
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli._fault_reference import with_codes
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import Ledger, sentences
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.recording import write_bag
from savor_ros.simulation.scenario import Scenario
from savor_ros.store import formats


def finished(directory, *faults):
    """The stretches of the faults are given as shares of a dive of 8 m."""
    steps, recorder = list(survey(line(8))), Recorder(directory, SETTINGS)
    feed(recorder, steps)
    times = [estimate.time for estimate, _ in steps]

    def stamp(share):
        return None if share is None else times[0] + share * (times[-1] - times[0])

    recorder.set_faults([one.but(start=stamp(one.start), end=stamp(one.end)) for one in faults])
    recorder.flush()
    return finish_run(directory)


def test_a_fault_keeps_its_code_in_an_error_a_pickle_and_a_record():
    fault = kinds.DVL_UNITS(unit="knots").but(start=3.0, source="navigation")
    assert fault == f"{fault.cause}; {fault.fix}"
    record = json.loads(json.dumps(fault.record()))
    unpickled = pickle.loads(pickle.dumps(fault))
    for copy in (str(InputError(fault)), unpickled, Fault.from_record(record)):
        assert copy.record() == fault.record()


def test_the_ledger_keeps_what_lasts_by_stretches_and_puts_causes_first():
    ledger = Ledger()
    for time in np.arange(0, 30, 0.5):
        coasts = [kinds.COASTING()] * int(2 < time <= 5 or 20 < time <= 22)
        frozen = [kinds.CAMERA_FROZEN().but(start=19.0)] * int(21 <= time <= 22)
        ledger.add(time, coasts + frozen + [kinds.FEW_FEATURES()] * int(time == 9))
    kept = [(fault.code, fault.start, fault.end) for fault in ledger.faults()]
    assert kept == [("camera_frozen", 19, 22), ("coasting", 2, 5), ("coasting", 20, 22)]
    assert sentences(ledger.faults())[1].startswith("for 5 s in all, the camera cannot")


@pytest.mark.parametrize(("seconds", "grade"), [(2, "good"), (6, "check")])
def test_a_prompt_start_up_is_advice_and_a_slow_one_is_a_warning(tmp_path, seconds, grade):
    ledger = Ledger()
    for time in np.arange(0, 20, 0.5):
        ledger.add(time, [kinds.INITIALISING()] * int(time <= seconds))
    (fault,) = ledger.faults()
    assert finished(tmp_path, fault.but(start=0.0, end=seconds / 20))["grade"] == grade


def test_initialising_again_later_in_the_dive_is_a_warning():
    ledger = Ledger()
    for time in np.arange(0, 20, 0.5):
        ledger.add(time, [kinds.INITIALISING()] * int(time <= 2 or 10 < time <= 12))
    assert {one.start: one.severity.value for one in ledger.faults()} == {
        0: "advice",
        10: "warning",
    }


def test_a_revised_verdict_replaces_the_first():
    ledger = Ledger()
    for time, kind in enumerate([kinds.IMU_AXES, kinds.CAMERA_AXES]):
        ledger.add(time, [kind(how="").but(start=-5.0, subject="imu")])
    assert [fault.code for fault in ledger.faults()] == ["camera_axes"]


@pytest.mark.parametrize(
    ("fault", "grade"),
    [
        (kinds.IMU_NED(), "good"),
        (kinds.TOPIC_SILENT().but(start=1.5, end=2.0), "good"),
        (kinds.SONAR_MISFIT(times=9).but(start=0.1, end=0.2), "check"),
        (kinds.PRESSURE_IN_HULL(reading=101400), "check"),
        (kinds.DVL_AXES(how="x reads -x"), "poor"),
    ],
)
def test_the_grade_follows_severity_and_stretch(tmp_path, fault, grade):
    summary = finished(tmp_path, fault)
    assert (summary["grade"], bool(summary["survey_again"])) == (grade, grade != "good")
    (listed,) = summary["faults"]
    assert (listed["code"], listed["message"]) == (fault.code, fault)


def test_the_report_says_and_shades_what_to_survey_again(tmp_path):
    summary = finished(tmp_path, kinds.CAMERA_FROZEN().but(start=0.25, end=0.5))
    (again,) = summary["survey_again"]
    assert (again["log_start"], again["log_end"]) == pytest.approx((2, 4), abs=0.6)
    page = (tmp_path / "report.html").read_text()
    assert "Survey again log" in page and kinds.CAMERA_FROZEN.fix in page
    assert '"name":"camera_frozen"' in page or "plots are left out" in page


def test_faults_stored_as_sentences_by_version_1_are_still_told(tmp_path):
    finished(tmp_path)
    (segment,) = formats.segments(tmp_path)
    np.savez(segment / formats.FAULTS, version=1, sentences=["for 3 s in all, no pings"])
    summary = finish_run(tmp_path, facts={"notes": ["an old note"]})
    assert summary["notes"] == ["for 3 s in all, no pings", "an old note"]
    assert [fault["code"] for fault in summary["faults"]] == ["note"]


def test_a_reader_of_version_1_finds_its_sentences(tmp_path):
    finished(tmp_path, kinds.IMU_NED())
    stored = np.load(formats.segments(tmp_path)[0] / formats.FAULTS)
    assert (stored["version"], stored["sentences"].tolist()) == (1, [kinds.IMU_NED()])


def test_the_troubleshooting_page_is_current():
    page = (Path(__file__).parents[3] / "docs/reference/faults.md").read_text(encoding="utf-8")
    assert page == with_codes(page), "regenerate it with the command above its tables"


@pytest.fixture(scope="module")
def faulty_bag(tmp_path_factory):
    small = {"width": 400, "height": 250, "camera_rate": 4, "ping_rate": 12, "beams": 96}
    sensors = "camera,mbes,altimeter,imu,dvl,pressure"
    dive = Dive(Scenario(seed=22, length=10, sensors=sensors, **small))
    events = list(dive.events())

    def make(name):
        (case,) = [case for case in CASES if case.name == name]
        mounts = {sensor: dive.rig.mounts[sensor] for sensor in case.sensors.split(",")}
        kept = [event for event in events if event.sensor in mounts]
        streams = Streams(kept, mounts, dive.rig.calibration, np.random.default_rng(3))
        case.edit(streams)
        path = tmp_path_factory.mktemp("faulty") / "bag"
        write_bag(path, streams.events, streams.mounts, streams.calibration)
        return path, case, START_NS / 1e9 + streams.onset

    return make


@pytest.mark.parametrize("name", ["camera freezes", "sonar repeats", "camera stops for good"])
def test_a_replay_names_a_dead_sensor_from_the_moment_it_died(faulty_bag, tmp_path, name):
    bag, case, onset = faulty_bag(name)
    replay(bag, load_settings(), tmp_path)
    summary = finish_run(tmp_path)
    first = summary["faults"][0]
    assert summary["grade"] != "good" and first["code"] in case.causes
    assert first["start"] == pytest.approx(onset, abs=0.3)


def test_the_altimeter_method_notices_a_camera_that_is_not_where_the_imu_has_it(faulty_bag):
    bag, _, _ = faulty_bag("camera turned a quarter, by altimeter")
    assert "imu_contradicts" in [one.code for one in replay(bag, load_settings("altimeter")).faults]


def test_a_real_imu_with_rates_in_another_unit_keeps_its_orientation(shared_data):
    pytest.importorskip("gtsam")
    faults = replay(shared_data / "bags" / "cougars-auv", load_settings("dvl")).faults
    assert [one.code for one in faults if one.code.startswith(("imu", "gyro"))] == ["gyro_wrong"]


def test_inspect_runs_the_cross_checks(faulty_bag, capsys):
    pytest.importorskip("gtsam")
    assert main(["inspect", str(faulty_bag("DVL back to front")[0])]) == 0
    assert "error: [dvl_axes]" in capsys.readouterr().out


def test_a_dvl_on_its_own_clock_is_refused_with_the_parameter_that_fixes_it(faulty_bag):
    pytest.importorskip("gtsam")
    bag, _, _ = faulty_bag("DVL's clock 2–10 s off")
    with pytest.raises(InputError, match=r"add \S+ to `input.dvl_time_offset`") as refusal:
        replay(bag, load_settings("dvl"))
    offset = float(str(refusal.value).partition(" add ")[2].split()[0])
    assert replay(bag, load_settings("dvl", None, {"input.dvl_time_offset": offset})).faults == []
