"""The framing of a TensorBoard event file. TensorBoard's own writer imports its file systems, which takes 0.2 s."""

import struct
from functools import reduce

_POLYNOMIAL, _MASK, _WORD = 0x82F63B78, 0xA282EAD8, 0xFFFFFFFF  # Castagnoli's, reflected
_TABLE = [reduce(lambda crc, _: crc >> 1 ^ _POLYNOMIAL * (crc & 1), range(8), byte) for byte in range(256)]


def record(data: bytes) -> bytes:
    """The size, its checksum, the data and their checksum."""
    size = struct.pack("<Q", len(data))
    return size + _checksum(size) + data + _checksum(data)


def _checksum(data: bytes) -> bytes:
    """CRC-32C, rotated and shifted as the format has it."""
    crc = _WORD
    for byte in data:
        crc = _TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    crc ^= _WORD
    return struct.pack("<I", ((crc >> 15 | crc << 17) + _MASK) & _WORD)
