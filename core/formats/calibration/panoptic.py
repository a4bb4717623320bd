"""The CMU Panoptic Studio's JSON: a list of cameras, in centimetres, with y pointing down."""

from ...geometry.camera import Camera
from .calibration_file import Source
from .camera_fields import camera_from_fields, fields

NAME = "CMU Panoptic"
UNITS = "cm"
UP = "-Y"


def recognises(source: Source) -> bool:
    return source.has('"cameras"') and source.has('"distCoef"')


def read(source: Source) -> list[Camera]:
    return [
        camera_from_fields(f"camera {place}", fields(table), required=("name", "distortions"))
        for place, table in enumerate(source.json_objects("cameras"), 1)
    ]
