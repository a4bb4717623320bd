"""What phones put in an MP4, patched into one that OpenCV wrote."""

import struct

_PARENTS = (b"moov", b"trak", b"mdia", b"minf", b"stbl")
_ONE = 1 << 16


def set_rotation(path, turns):
    """Players will show it turned clockwise by that many quarters."""
    data = bytearray(path.read_bytes())
    cos, sin = [(1, 0), (0, 1), (-1, 0), (0, -1)][turns]
    matrix = (cos * _ONE, sin * _ONE, 0, -sin * _ONE, cos * _ONE)
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, *matrix)
    path.write_bytes(data)


def set_durations(path, seconds):
    """How long each picture is shown. The index is at the file's end, so it may grow."""
    data = bytearray(path.read_bytes())
    header = data.rindex(b"mdhd")
    ticks = [round(each * int.from_bytes(data[header + 16 : header + 20])) for each in seconds]
    struct.pack_into(">I", data, header + 20, sum(ticks))
    at = data.rindex(b"stts") - 4
    table = b"".join(struct.pack(">II", 1, each) for each in ticks)
    box = struct.pack(">I4sII", 16 + len(table), b"stts", 0, len(ticks)) + table
    old = int.from_bytes(data[at : at + 4])
    for name in _PARENTS:
        parent = data.rindex(name, 0, at) - 4
        size = int.from_bytes(data[parent : parent + 4])
        struct.pack_into(">I", data, parent, size + len(box) - old)
    data[at : at + old] = box
    path.write_bytes(data.replace(b"edts", b"free"))
