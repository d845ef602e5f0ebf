"""A fault keeps its code wherever it goes, and the ledger keeps the faults that last."""

import json
import pickle

import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import Ledger, sentences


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


@pytest.mark.parametrize("doubts_all", [False, True])
def test_a_faults_doubt_survives_being_sent_as_text(doubts_all):
    fault = kinds.CAMERA_SILENT().but(doubt=2.5, doubts_all=doubts_all)
    sent = {key: str(value) for key, value in fault.record().items() if value is not None}
    assert vars(Fault.from_record(sent)) == vars(fault)
