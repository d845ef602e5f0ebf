"""The conversation with an autopilot. It asks for data, and never changes anything."""

import math
from collections import Counter
from collections.abc import Callable

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.link import COMPONENT, MavlinkDraft, MavlinkLink, MavlinkMessage
from savor_ros.onboard.autopilot.poses import Motion
from savor_ros.onboard.autopilot.relay import PoseRelay
from savor_ros.onboard.autopilot.sensors import PRESSURES, MavlinkSensors, Reading
from savor_ros.onboard.autopilot.setup_checks import PX4, AutopilotSetup

_TIMEOUT = 3.0  # s; a heartbeat comes every second
_FIRST_ROUNDS = 4  # seconds in which all is asked for, since a question or its answer may be lost
_RECHECK_ROUNDS = 10  # after those, it asks again once in so many seconds
_SLOW_RATE = 10.0  # Hz for the pressure, the range and the gyro's bias, which change slowly
_ENOUGH = 0.6  # of a stream's wanted rate
_SET_MESSAGE_INTERVAL, _REQUEST_MESSAGE = 511, 512  # the only two commands that are sent
_IDS = {
    "RAW_IMU": 27,
    "SCALED_PRESSURE": 29,
    "ATTITUDE": 30,
    "GPS_GLOBAL_ORIGIN": 49,
    "HIGHRES_IMU": 105,
    "DISTANCE_SENSOR": 132,
    "SCALED_PRESSURE2": 137,
    "SCALED_PRESSURE3": 143,
    "AUTOPILOT_VERSION": 148,
    "AHRS": 163,
}
_NO_AUTOPILOT, _GROUND_STATION, _ONBOARD_CONTROLLER, _ACTIVE = 8, 6, 18, 4  # of MAVLink's enums
_HEARTBEAT = MavlinkDraft(
    "HEARTBEAT",
    {
        "type": _ONBOARD_CONTROLLER,
        "autopilot": _NO_AUTOPILOT,
        "base_mode": 0,
        "custom_mode": 0,
        "system_status": _ACTIVE,
    },
)


class AutopilotSession:
    """Call `poll` every few milliseconds. `now` is always seconds of a steady clock."""

    def __init__(
        self, settings: AutopilotSettings, base_frame: str, now: float, resets: int = 0
    ) -> None:
        self._settings, self._link = settings, MavlinkLink(settings.url)
        self._sensors = MavlinkSensors(settings, base_frame)
        self.relay = PoseRelay(settings, now, resets)
        self.setup: AutopilotSetup | None = None
        self._system, self._component = settings.system_id, 0  # the autopilot's; 0 until known
        self._start, self._heard, self._round_time = now, -math.inf, -math.inf
        self._round = 0  # seconds since the autopilot was met
        self._tally: Counter[str] = Counter()  # its messages in this round
        self._rates: dict[str, float] = {}  # in the last round, of those that it has ever sent
        self.counts = self._link.counts

    def poll(self, now: float, clock: Callable[[], int]) -> list[Reading]:
        """Talk, and give the new measurements. `clock` gives the nanoseconds to stamp them by."""
        reboots, heard = self._sensors.clock.reboots, self._heard
        messages = self._link.receive(now)
        arrival_ns = clock() if messages else 0  # after reading, or one could seem to come early
        taken = [self._take(message, now, arrival_ns) for message in messages]
        self.counts["autopilot reboots"] = self._sensors.clock.reboots
        if self.setup and (self._sensors.clock.reboots > reboots or self._heard > heard + _TIMEOUT):
            self._meet(self.setup.make)
        if now - self._round_time >= 1.0:
            self._send([_HEARTBEAT])
            if self.setup and now - self._heard < _TIMEOUT:
                self._ask(self.setup, now - self._round_time)
            self._round_time = now
            self._tally.clear()
        return [reading for reading in taken if reading is not None]

    def send_pose(self, motion: Motion, now: float) -> None:
        """Poses go out even to a silent autopilot, since a link may fail in one direction."""
        if drafts := self.relay.relay(motion, now):
            self.counts["poses sent"] += 1
            self._send(drafts)

    def faults(self, now: float) -> list[Fault]:
        if now - max(self._heard, self._start) > _TIMEOUT:
            reason = self._link.error or "it sends no heartbeat"
            return [kinds.AUTOPILOT_SILENT(url=self._settings.url, reason=reason)]
        if self.setup is None or self._round < _FIRST_ROUNDS:
            return []
        found = self.setup.faults(self._settings)
        for name in list(self._streams(self.setup))[:2]:
            if self._is_slow(name, self._settings.imu_rate):
                rate = f"{self._rates.get(name, 0):.0f}"
                found.append(kinds.AUTOPILOT_SLOW(name=name, rate=rate).but(subject=name))
        return found

    def close(self) -> None:
        self._link.close()

    def _take(self, message: MavlinkMessage, now: float, clock_ns: int) -> Reading | None:
        kind, source = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        if kind == "HEARTBEAT":
            self._take_heartbeat(message, source, now)
        if self.setup is None or source[0] != self._system or source[1] == COMPONENT:
            return None
        if is_autopilot := source[1] == self._component:
            self._heard = now
            self._tally[kind] += 1
            self.setup.take(message)
            if kind == "ATTITUDE":
                self.relay.take_heading(message.yaw, now)
            elif kind == "TIMESYNC" and not message.tc1:  # PX4 dates our poses by the answer
                self._send([MavlinkDraft("TIMESYNC", {"tc1": clock_ns, "ts1": message.ts1})])
        return self._sensors.take(message, clock_ns, is_autopilot)

    def _take_heartbeat(self, message: MavlinkMessage, source: tuple[int, int], now: float) -> None:
        """The first autopilot that is heard is kept, so that no other vehicle gets the poses."""
        if message.autopilot == _NO_AUTOPILOT or message.type == _GROUND_STATION:
            return
        if self.setup is None and self._system in (0, source[0]):
            self._system, self._component = source
            self.setup = AutopilotSetup(message.autopilot)

    def _meet(self, make: int) -> None:
        """Start afresh with an autopilot that is new, has rebooted, or was silent."""
        self.setup, self._round, self._rates = AutopilotSetup(make), 0, {}
        self.relay.restart()

    def _ask(self, setup: AutopilotSetup, seconds: float) -> None:
        """Ask for what is missing or slow. A stream that is fast enough is left as it is, since
        the link may be shared. The parameters are read again, since the pilot may change them.
        """
        self._rates = {name: self._tally[name] / seconds for name in {*self._rates, *self._tally}}
        is_early, is_due = self._round < _FIRST_ROUNDS, self._round % _RECHECK_ROUNDS == 0
        self._round += 1
        for name, rate in self._streams(setup).items():
            if self._is_slow(name, rate) and (is_early or is_due or name in self._rates):
                self._command(_SET_MESSAGE_INTERVAL, _IDS[name], 1e6 / rate)
        if not (is_early or is_due):
            return
        if setup.release is None:
            self._command(_REQUEST_MESSAGE, _IDS["AUTOPILOT_VERSION"])
        if setup.make != PX4 and not setup.has_origin:
            self._command(_REQUEST_MESSAGE, _IDS["GPS_GLOBAL_ORIGIN"])
        unknown = [name for name in setup.wanted if name not in setup.parameters]
        names = unknown if is_early or not setup.parameters else list(setup.parameters)
        reads = ({"param_id": name.encode(), "param_index": -1} for name in names)
        self._send([MavlinkDraft("PARAM_REQUEST_READ", self._target | read) for read in reads])

    def _streams(self, setup: AutopilotSetup) -> dict[str, float]:
        """The rates to ask for, with the IMU's two messages first."""
        if not (rate := self._settings.imu_rate):
            return {}
        force, slow = ("HIGHRES_IMU", []) if setup.make == PX4 else ("RAW_IMU", ["AHRS"])
        slow += PRESSURES[self._settings.pressure_sensor - 1], "DISTANCE_SENSOR"
        return {"ATTITUDE": rate, force: rate} | dict.fromkeys(slow, _SLOW_RATE)

    def _is_slow(self, name: str, rate: float) -> bool:
        return self._rates.get(name, 0.0) < _ENOUGH * rate

    @property
    def _target(self) -> dict[str, int]:
        return {"target_system": self._system, "target_component": self._component}

    def _command(self, command: int, *values: float) -> None:
        numbered = {f"param{n}": value for n, value in enumerate((*values, *[0] * 7)[:7], 1)}
        fields = self._target | {"command": command, "confirmation": 0} | numbered
        self._send([MavlinkDraft("COMMAND_LONG", fields)])

    def _send(self, drafts: list[MavlinkDraft]) -> None:
        # As part of the vehicle. Under a ground station's number, our heartbeat would keep the
        # failsafe for a lost ground station from acting.
        self._link.send(drafts, self._system or 1)
