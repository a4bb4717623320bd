"""Calibrations as other tools write them. A writer fills a folder and returns what to open."""

import json
import struct
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from . import synthetic
from .synthetic import intrinsic_matrix


def in_world(cameras, per_metre=1.0, axes=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    """The cameras in other units, and in a world whose axes are the rows of `axes`."""
    moved = []
    for camera in cameras:
        matrix = camera.camera_from_world.copy()
        matrix[:3, :3] = matrix[:3, :3] @ np.transpose(axes)
        matrix[:3, 3] *= per_metre
        moved.append(replace(camera, camera_from_world=matrix))
    return moved


Y_UP = ((1, 0, 0), (0, 0, 1), (0, -1, 0))
Y_DOWN = ((1, 0, 0), (0, 0, -1), (0, 1, 0))


def _parts(camera):
    turn, shift = camera.camera_from_world[:3, :3], camera.camera_from_world[:3, 3:]
    lens = np.array([camera.lens.coefficients or (0.0,) * 4])
    return intrinsic_matrix(camera), lens, turn.copy(), shift.copy()


def _save(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def _storage(path, values):
    file = cv2.FileStorage(path.suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)

    def write(table):
        for key, value in table.items():
            if isinstance(value, dict):
                file.startWriteStruct(key, cv2.FILE_NODE_MAP)
                write(value)
                file.endWriteStruct()
            elif isinstance(value, list):
                file.startWriteStruct(key, cv2.FILE_NODE_SEQ)
                for each in value:
                    write({"": each})
                file.endWriteStruct()
            else:
                file.write(key, value)

    write(values)
    path.parent.mkdir(exist_ok=True)
    return _save(path, file.releaseAndGetString())


def pose2sim(folder, cameras):
    path = folder / "étalonnage.txt"  # the name says nothing of the format
    synthetic.write_calibration(path, cameras)
    return path


def anipose(folder, cameras):
    """As FreeMoCap's too."""
    text = ""
    for place, camera in enumerate(in_world(cameras, 1000)):
        matrix, lens, turn, shift = _parts(camera)
        text += f"""[cam_{place}]
name = "{camera.name}"
size = [ {camera.size[0]}, {camera.size[1]},]
matrix = {matrix.tolist()}
distortions = {[*lens[0].tolist(), 0.0]}
rotation = {cv2.Rodrigues(turn)[0].ravel().tolist()}
translation = {shift.ravel().tolist()}
world_position = [ 0.0, 0.0, 0.0,]
"""
    return _save(folder / "calibration.toml", f"{text}[metadata]\nadjusted = true\n")


def caliscope(folder, cameras):
    text = "[cameras.spare]\nignore = true\nmatrix = 'null'\n"
    for camera in cameras:
        matrix, lens, turn, shift = (each.squeeze().tolist() for each in _parts(camera))
        text += f"[cameras.{camera.name}]\nsize = {list(camera.size)}\nmatrix = {matrix}\n"
        text += f"distortions = {lens}\nrotation = {turn}\ntranslation = {shift}\n"
    return _save(folder / "camera_array.toml", text)


def easymocap(folder, cameras):
    intri, extri = ({"names": [camera.name for camera in cameras]} for _ in range(2))
    for camera in cameras:
        (matrix, lens, turn, shift), name = _parts(camera), camera.name
        intri |= {f"K_{name}": matrix, f"dist_{name}": lens}
        extri |= {f"R_{name}": cv2.Rodrigues(turn)[0], f"Rot_{name}": turn, f"T_{name}": shift}
    _storage(folder / "extri.yml", extri)
    return _storage(folder / "intri.yml", intri)


def _opencv_table(camera):
    matrix, lens, turn, shift = _parts(camera)
    table = {"image_width": camera.size[0], "image_height": camera.size[1]}
    table |= {"camera_matrix": matrix, "distortion_coefficients": lens}
    table |= {"fisheye_model": int(camera.lens.model == "fisheye")}
    return table | {"rvec": cv2.Rodrigues(turn)[0], "tvec": shift}


def opencv_xml_each(folder, cameras):
    for camera in cameras:
        _storage(folder / f"{camera.name}.xml", _opencv_table(camera))
    return folder


def opencv_xml_split(folder, cameras):
    for camera in cameras:
        table = _opencv_table(camera)
        pose = {key: table.pop(key) for key in ("rvec", "tvec")}
        _storage(folder / "intrinsic" / f"intr_{camera.name}.xml", table)
        _storage(folder / "extrinsic" / f"extr_{camera.name}.xml", pose)
    return folder


def opencv_yaml(folder, cameras):
    tables = [{"name": camera.name} | _opencv_table(camera) for camera in cameras]
    return _storage(folder / "rig.yaml", {"cameras": tables})


def opencv_json(folder, cameras):
    return _storage(folder / "rig.json", {camera.name: _opencv_table(camera) for camera in cameras})


def python_yaml(folder, cameras):
    """With no header, and lists that are not indented."""
    text = "cameras:\n"
    for camera in cameras:
        matrix, lens, turn, shift = _parts(camera)
        rows = "".join(f"  - - {a}\n    - {b}\n    - {c}\n" for a, b, c in matrix.tolist())
        text += f"- name: {camera.name}  # checked\n  K:\n{rows}  D: {lens[0].tolist()}\n"
        text += f"  R: {turn.tolist()}\n  T: {shift.tolist()}\n  size: {list(camera.size)}\n"
    return _save(folder / "rig.yml", text)


def _colmap_rows(cameras):
    for key, camera in enumerate(cameras, 1):
        x, y, z, w = Rotation.from_matrix(camera.camera_from_world[:3, :3]).as_quat().tolist()
        lens = camera.lens.coefficients
        model = (5, "OPENCV_FISHEYE") if camera.lens.model == "fisheye" else (4, "OPENCV")
        model = (6, "FULL_OPENCV") if len(lens) == 8 else model
        values = [*camera.focal, camera.centre[0] + 0.5, camera.centre[1] + 0.5, *lens]
        yield key, camera, model, values, [w, x, y, z, *camera.camera_from_world[:3, 3].tolist()]


def colmap_text(folder, cameras):
    lenses, pictures = "# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n", ""
    for key, camera, (_, model), values, pose in _colmap_rows(cameras):
        lenses += " ".join(map(str, [key, model, *camera.size, *values])) + "\n"
        pictures += " ".join(map(str, [key, *pose, key, f"{camera.name}.png"])) + "\n"
        pictures += "1.5 2.5 -1 " * (key - 1) * 2 + "\n"
    _save(folder / "cameras.txt", lenses)
    return _save(folder / "images.txt", pictures)


def colmap_binary(folder, cameras):
    lenses = pictures = struct.pack("<Q", len(cameras))
    for key, camera, (model, _), values, pose in _colmap_rows(cameras):
        lenses += struct.pack(f"<iiQQ{len(values)}d", key, model, *camera.size, *values)
        pictures += struct.pack("<I7dI", key, *pose, key) + f"{camera.name}/0001.jpg\0".encode()
        pictures += struct.pack("<Qddq", 1, 1.5, 2.5, -1)
    (folder / "sparse/0").mkdir(parents=True)
    (folder / "sparse/0/cameras.bin").write_bytes(lenses)
    (folder / "sparse/0/images.bin").write_bytes(pictures)
    return folder


def panoptic(folder, cameras):
    tables = [
        {"name": camera.name, "type": "hd", "resolution": camera.size, "panel": 0}
        | dict(zip(("K", "distCoef", "R", "t"), (each.tolist() for each in _parts(camera))))
        for camera in in_world(cameras, 100, Y_DOWN)
    ]
    return _save(
        folder / "c.json", json.dumps({"calibDataSource": "", "cameras": tables}, indent=1)
    )


def nerfstudio(folder, cameras):
    frames = []
    for camera in cameras:
        pose = np.linalg.inv(camera.camera_from_world) * (1, -1, -1, 1)
        fisheye = camera.lens.model == "fisheye"
        keys = ["w", "h", "fl_x", "fl_y", "cx", "cy", "k1", "k2"]
        keys += ["k3", "k4"] if fisheye else ["p1", "p2"]
        values = (
            *camera.size,
            *camera.focal,
            *np.add(camera.centre, 0.5),
            *camera.lens.coefficients,
        )
        frames.append(
            {"file_path": f"images/{camera.name}.png", "transform_matrix": pose.tolist()}
            | {"camera_model": "OPENCV_FISHEYE" if fisheye else "OPENCV"}
            | dict(zip(keys, values))
        )
    return _save(folder / "transforms.json", json.dumps({"frames": frames}, indent=1))


def qualisys(folder, cameras, left=16, top=8):
    """As of a sensor that is larger than the video."""
    elements = ""
    for camera in cameras:
        axes = camera.camera_from_world[:3, :3] * [[1], [-1], [-1]]
        turn = " ".join(f'r{r + 1}{c + 1}="{value}"' for (r, c), value in np.ndenumerate(axes))
        (x, y, z), (k1, k2, p1, p2) = camera.position * 1000, camera.lens.coefficients
        (fx, fy), (cx, cy), (width, height) = camera.focal, camera.centre, camera.size
        elements += f"""
        <camera active="1" model="Miqus Video" serial="{camera.name}">
          <fov_video left="{left}" top="{top}" right="{left + width - 1}"
            bottom="{top + height - 1}"/>
          <transform x="{x}" y="{y}" z="{z}" {turn}/>
          <intrinsic focalLengthU="{fx * 64}" focalLengthV="{fy * 64}"
            centerPointU="{(cx + left) * 64}" centerPointV="{(cy + top) * 64}"
            radialDistortion1="{k1}" radialDistortion2="{k2}"
            tangentalDistortion1="{p1}" tangentalDistortion2="{p2}"/>
        </camera>"""
    head = "<?xml version='1.0' encoding='ASCII'?>\n"
    return _save(
        folder / "c.qca.txt", f"{head}<calibration><cameras>{elements}</cameras></calibration>"
    )


def vicon(folder, cameras, radial="0 0 0"):
    def spaced(values):
        return " ".join(map(str, values))

    elements = "".join(
        f"""<Camera DEVICEID="{camera.name}" ISDV="2" SENSOR_SIZE="{spaced(camera.size)}"
  PIXEL_ASPECT_RATIO="{camera.focal[0] / camera.focal[1]}"><KeyFrames>
  <KeyFrame FOCAL_LENGTH="{camera.focal[0]}" PRINCIPAL_POINT="{spaced(camera.centre)}"
  ORIENTATION="{spaced(Rotation.from_matrix(camera.camera_from_world[:3, :3]).as_quat())}"
  POSITION="{spaced(camera.position * 1000)}"
  VICON_RADIAL2="Vicon3Parameter {spaced(camera.centre)} {radial}"/></KeyFrames></Camera>\n"""
        for camera in cameras
    )
    return _save(folder / "c.xcp", f'<Cameras>{elements}<Camera DEVICEID="idle"/></Cameras>')


def matrices(folder, cameras):
    for place, camera in enumerate(cameras):
        scale = (1, -0.01, 37)[place % 3]
        rows = (scale * intrinsic_matrix(camera) @ camera.camera_from_world[:3]).tolist()
        _save(
            folder / f"{camera.name}.txt", "".join(" ".join(map(str, row)) + "\n" for row in rows)
        )
    return folder


WRITERS = (
    *(pose2sim, anipose, caliscope, easymocap, opencv_xml_each, opencv_xml_split, opencv_yaml),
    *(opencv_json, python_yaml, colmap_text, colmap_binary, panoptic, nerfstudio, qualisys, vicon),
    matrices,
)
WITHOUT_LENS = (vicon, matrices)
