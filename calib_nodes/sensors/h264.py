"""Detects lost H.264 packets. FFmpeg hides a loss, and smears pictures until the next keyframe."""

import re

# A start code, and the first bytes of the unit that follows it.
UNIT = re.compile(rb"\x00\x00\x01(?=(.{2,24}))", re.DOTALL)
SLICE, KEY_SLICE, SEQUENCE_PARAMETERS = 1, 5, 7
# The baseline, main and extended profiles. The others also state their pixel format.
PLAIN_PROFILES = (66, 77, 88)


class LossWatch:
    """`frame_num` goes up by one after each picture that later ones refer to (H.264, 7.4.3)."""

    def __init__(self) -> None:
        # The width of `frame_num` in bits. Zero while it is not known.
        self._number_bits = 0
        self._referred: int | None = None

    def follows_a_loss(self, packet: bytes) -> bool:
        for unit in UNIT.finditer(packet):
            bits = _Bits(unit[1].replace(b"\x00\x00\x03", b"\x00\x00"))
            is_referred_to, kind = bits.take(3), bits.take(5)
            if kind == SEQUENCE_PARAMETERS:
                self._number_bits = _frame_number_bits(bits)
            elif kind in (SLICE, KEY_SLICE) and self._number_bits:
                bits.skip_codes(3)
                before, number = self._referred, bits.take(self._number_bits)
                step = 0 if before is None else (number - before) % (1 << self._number_bits)
                self._referred = number if is_referred_to else before
                return kind == SLICE and step > 1
        return False


class _Bits:
    """A bit reader. Past the end, it reads zeros."""

    def __init__(self, content: bytes) -> None:
        self._left = "".join(f"{byte:08b}" for byte in content)

    def take(self, count: int) -> int:
        taken, self._left = self._left[:count], self._left[count:]
        return int(taken or "0", 2)

    def code(self) -> int:
        """An Exp-Golomb code: n zeros, then the value plus one in n + 1 bits."""
        zeros = len(self._left) - len(self._left.lstrip("0"))
        return max(self.take(2 * zeros + 1) - 1, 0)

    def skip_codes(self, count: int) -> None:
        for _ in range(count):
            self.code()


def _frame_number_bits(bits: _Bits) -> int:
    """The width of `frame_num` in bits.

    Zero for separate colour planes or custom scaling lists, which cameras seldom send.
    """
    profile = bits.take(24) >> 16
    bits.skip_codes(1)
    if profile not in PLAIN_PROFILES:
        has_planes = bits.code() == 3 and bits.take(1)
        bits.skip_codes(2)
        if has_planes or bits.take(2) & 1:
            return 0
    return min(bits.code() + 4, 16)
