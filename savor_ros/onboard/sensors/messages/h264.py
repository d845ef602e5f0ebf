"""Finds lost frames in an H.264 stream by `frame_num`. A decoder conceals them and says nothing."""

import re

from savor_ros.core.errors import InputError

_START_CODE = re.compile(b"\x00\x00\x01(?=.)", re.DOTALL)
_SLICE, _IDR, _SPS = 1, 5, 7
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEAD_BYTES = {_SLICE: 16, _IDR: 16, _SPS: 512}


class FrameNumbers:
    """Each reference frame raises `frame_num` by one, and an IDR frame resets it (H.264, 7.4.3)."""

    def __init__(self) -> None:
        self._bits = 0  # of `frame_num`; zero until a sequence parameter set has come
        self._plane_bits = 0
        self._reference: int | None = None  # the number of the newest reference frame
        self._since_idr = self._idr_period = 0  # in slices

    def follows(self, packet: bytes, after_pause: bool) -> bool:
        """Whether no reference frame is missing before this Annex B packet."""
        unbroken = True
        for start in _START_CODE.finditer(packet):
            head, body = packet[start.end()], start.end() + 1
            if (kind := head & 0x1F) not in _HEAD_BYTES:
                continue
            bits = _Bits(packet[body : body + _HEAD_BYTES[kind]])
            if kind == _SPS:
                self._read_sequence(bits)
            elif self._bits:
                number = self._read_slice(bits)
                unbroken &= self._continues(number, kind == _IDR, after_pause)
                self._reference = number if head & 0x60 else self._reference
        return unbroken

    def _continues(self, number: int, is_idr: bool, after_pause: bool) -> bool:
        if is_idr:
            self._since_idr, self._idr_period = 0, self._since_idr or self._idr_period
            return True
        # A lost IDR frame leaves no gap if the count had just wrapped to zero.
        is_due = self._since_idr > 0 and self._idr_period in (0, self._since_idr)
        missed_idr = is_due and after_pause and number == 1
        self._since_idr += 1
        last = number if self._reference is None else self._reference
        return (number - last) % 2**self._bits <= 1 and not missed_idr

    def _read_slice(self, bits: "_Bits") -> int:
        for _ in ("first_mb_in_slice", "slice_type", "pic_parameter_set_id"):
            bits.golomb()
        bits.take(self._plane_bits)
        return bits.take(self._bits)

    def _read_sequence(self, bits: "_Bits") -> None:
        profile = bits.take(24) >> 16
        bits.golomb()  # seq_parameter_set_id
        self._plane_bits = 0
        if profile in _HIGH_PROFILES:
            is_444 = bits.golomb() == 3
            self._plane_bits = 2 * bits.take(is_444)
            for _ in ("bit_depth_luma", "bit_depth_chroma"):
                bits.golomb()
            has_scaling_lists = bits.take(2) & 1
            for index in range((12 if is_444 else 8) * has_scaling_lists):
                if bits.take(1):
                    _skip_scaling_list(bits, 16 if index < 6 else 64)
        self._bits = min(bits.golomb() + 4, 16)


def _skip_scaling_list(bits: "_Bits", length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.golomb()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if not scale:
            return


class _Bits:
    def __init__(self, escaped: bytes) -> None:
        data = escaped.replace(b"\x00\x00\x03", b"\x00\x00")
        self._value, self._left = int.from_bytes(data, "big"), 8 * len(data)

    def take(self, count: int) -> int:
        if count > self._left:
            raise InputError("an H.264 header is cut short")
        self._left -= count
        taken, self._value = divmod(self._value, 1 << self._left)
        return taken

    def golomb(self) -> int:
        """An unsigned exponential-Golomb code."""
        return self.take(2 * (self._left - self._value.bit_length()) + 1) - 1
