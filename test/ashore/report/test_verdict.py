"""From a fault to the grade, the summary, the report and the troubleshooting page."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.mapped import SETTINGS, feed, line, survey

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.cli._fault_reference import with_codes
from savor_ros.core.faults import kinds
from savor_ros.core.faults.ledger import Ledger
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store import formats


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Finishes a copy of a dive of 8 m. The stretches of the faults are shares of that dive."""
    source, steps = tmp_path_factory.mktemp("sound"), list(survey(line(8)))
    recorder = Recorder(source, SETTINGS)
    feed(recorder, steps)
    recorder.flush()
    first, last = steps[0][0].time, steps[-1][0].time

    def stamp(share):
        return None if share is None else first + share * (last - first)

    def finish(directory, *faults):
        shutil.copytree(source, directory, dirs_exist_ok=True)
        resumed = Recorder(directory, SETTINGS, resume=True)
        resumed.set_faults([one.but(start=stamp(one.start), end=stamp(one.end)) for one in faults])
        resumed.commit()
        return finish_run(directory)

    return finish


@pytest.mark.parametrize(("seconds", "grade"), [(2, "good"), (6, "check")])
def test_a_prompt_start_up_is_advice_and_a_slow_one_is_a_warning(
    finished, tmp_path, seconds, grade
):
    ledger = Ledger()
    for time in np.arange(0, 20, 0.5):
        ledger.add(time, [kinds.INITIALISING()] * int(time <= seconds))
    (fault,) = ledger.faults()
    assert finished(tmp_path, fault.but(start=0.0, end=seconds / 20))["grade"] == grade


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
def test_the_grade_follows_severity_and_stretch(finished, tmp_path, fault, grade):
    summary = finished(tmp_path, fault)
    assert (summary["grade"], bool(summary["survey_again"])) == (grade, grade != "good")
    (listed,) = summary["faults"]
    assert (listed["code"], listed["message"]) == (fault.code, fault)


def test_the_report_says_and_shades_what_to_survey_again(finished, tmp_path):
    summary = finished(tmp_path, kinds.CAMERA_FROZEN().but(start=0.25, end=0.5))
    (again,) = summary["survey_again"]
    assert (again["log_start"], again["log_end"]) == pytest.approx((2, 4), abs=0.6)
    page = (tmp_path / "report.html").read_text()
    assert "Survey again log" in page and kinds.CAMERA_FROZEN.fix in page
    assert '"name":"camera_frozen"' in page or "plots are left out" in page


def test_faults_stored_as_sentences_by_version_1_are_still_told(finished, tmp_path):
    finished(tmp_path)
    (segment,) = formats.segments(tmp_path)
    np.savez(segment / formats.FAULTS, version=1, sentences=["for 3 s in all, no pings"])
    summary = finish_run(tmp_path, facts={"notes": ["an old note"]})
    assert summary["notes"] == ["for 3 s in all, no pings", "an old note"]
    assert [fault["code"] for fault in summary["faults"]] == ["note"]


def test_a_reader_of_version_1_finds_its_sentences(finished, tmp_path):
    finished(tmp_path, kinds.IMU_NED())
    stored = np.load(formats.segments(tmp_path)[0] / formats.FAULTS)
    assert (stored["version"], stored["sentences"].tolist()) == (1, [kinds.IMU_NED()])


def test_the_troubleshooting_page_is_current():
    page = (Path(__file__).parents[3] / "docs/reference/faults.md").read_text(encoding="utf-8")
    assert page == with_codes(page), "regenerate it with the command above its tables"
