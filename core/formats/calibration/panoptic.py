"""The CMU Panoptic Studio's JSON: a list of cameras, in centimetres, with y pointing down."""

from ...geometry.camera import Camera
from .calibration_file import CalibrationFile
from .camera_fields import camera_from_fields, fields

NAME = "CMU Panoptic"
UNITS = "cm"
UP = "-Y"


def recognises(source: CalibrationFile) -> bool:
    return source.has('"cameras"') and source.has('"distCoef"')


def read(source: CalibrationFile) -> list[Camera]:
    return [
        camera_from_fields(f"camera {index}", fields(table), required=("name", "distortions"))
        for index, table in enumerate(source.json_objects("cameras"), 1)
    ]
