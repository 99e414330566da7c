"""The envelope of YD/T 1363.3."""

import re
from dataclasses import dataclass

READ_ANALOG = 0x42
READ_ALARMS = 0x44

_START, _END = b"~", b"\r"
_HEADER_CHARACTERS = 12
_CHECKSUM_CHARACTERS = 4
_LARGEST_LENID = 0xFFF
_LONGEST_FRAME = _LARGEST_LENID + 18
_HEXADECIMAL = re.compile(rb"(?:[0-9A-Fa-f]{2})*")


class FrameError(ValueError):
    """What came over the link is not a usable frame."""


@dataclass(frozen=True)
class Frame:
    version: int
    address: int
    device_class: int
    code: int  # the command of a request, the return code of a reply
    info: bytes = b""


def _checksum(characters: bytes) -> int:
    return -sum(characters) % 0x10000


def _length_field(lenid: int) -> int:
    nibbles = (lenid >> 8) + (lenid >> 4 & 0xF) + (lenid & 0xF)
    return (-nibbles % 16) << 12 | lenid


def encode(frame: Frame) -> bytes:
    header = bytes([frame.version, frame.address, frame.device_class, frame.code])
    length = _length_field(2 * len(frame.info)).to_bytes(2)
    characters = (header + length + frame.info).hex().upper().encode()
    return b"%s%s%04X%s" % (_START, characters, _checksum(characters), _END)


def decode(raw: bytes) -> Frame:
    if not raw.startswith(_START) or not raw.endswith(_END):
        raise FrameError("a frame does not run from ~ to a carriage return")
    inside = raw[1:-1]
    if len(inside) < _HEADER_CHARACTERS + _CHECKSUM_CHARACTERS:
        raise FrameError("a frame is shorter than its header")
    if not _HEXADECIMAL.fullmatch(inside):
        raise FrameError("a frame holds something other than pairs of hexadecimal digits")
    characters, checksum = inside[:-_CHECKSUM_CHARACTERS], inside[-_CHECKSUM_CHARACTERS:]
    if _checksum(characters) != int(checksum, 16):
        raise FrameError("a frame's checksum is wrong")
    version, address, device_class, code, *length = bytes.fromhex(
        characters[:_HEADER_CHARACTERS].decode()
    )
    info = characters[_HEADER_CHARACTERS:]
    if len(info) > _LARGEST_LENID or int.from_bytes(bytes(length)) != _length_field(len(info)):
        raise FrameError("a frame's length field is wrong")
    return Frame(version, address, device_class, code, bytes.fromhex(info.decode()))


class Splitter:
    """Cuts a stream into candidate frames, and finds the next one after any noise."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, received: bytes) -> list[bytes]:
        *pieces, rest = (self._rest + received).split(_END)
        self._rest = rest[-_LONGEST_FRAME:]
        return [piece[piece.rindex(_START) :] + _END for piece in pieces if _START in piece]
