"""Between a frame's terms and the compact form in which a journal keeps their observations."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..body.body_model import BodyModel
from ..evidence.network.landmark_network import Detection2D
from ..evidence.silhouettes.contours import Contour
from ..evidence.silhouettes.silhouette import Silhouette
from ..geometry import fast_projection
from ..geometry.camera import Camera
from ..geometry.roi_camera import RoiCamera
from ..job.job import View
from ..job.observations import ActorObservations, ContourObservation, RayObservation
from .contour_term import ContourTerm

_CELL = 4  # ROI pixels along the side of one stored bit of the valid region


def stored_landmarks(camera: Camera, detection: Detection2D) -> RayObservation:
    directions = fast_projection.rays(camera, detection.pixels).astype(np.float32)
    pose = None if detection.pose_3d is None else detection.pose_3d.astype(np.float16)
    return RayObservation(directions, detection.weights.astype(np.float16), pose)


def stored_contour(term: ContourTerm) -> ContourObservation:
    contour, (width, height) = term.contour, term.roi.size
    size = width // _CELL, height // _CELL
    valid = cv2.resize(term.silhouette.known, size, interpolation=cv2.INTER_AREA) > 127
    points = np.column_stack([contour.pixels, contour.normals, contour.weight]).astype(np.float32)
    return ContourObservation(
        term.roi.to_array(),
        points,
        np.packbits(valid),
        term.silhouette.blur,
        term.silhouette.occluded,
    )


def contour_terms(
    body_model: BodyModel, views: Sequence[View], frame: int, observations: ActorObservations
) -> dict[str, ContourTerm]:
    """By view. Their silhouettes have contours and valid regions, but no mask."""
    surface, terms = observations.surface, {}
    sigmas = np.zeros(len(body_model.proxy)) if surface is None else surface[:, 3].astype(float)
    for view in views:
        stored, camera = observations.contours.get(view.camera.name), view.camera_at(frame)
        if stored and camera:
            roi = RoiCamera.from_array(camera, stored.roi)
            shape = roi.size[1] // _CELL, roi.size[0] // _CELL
            cells = np.unpackbits(stored.valid, count=shape[0] * shape[1]).reshape(shape)
            valid = cv2.resize(cells * np.uint8(255), roi.size, interpolation=cv2.INTER_NEAREST)
            pixels, normals, weights = (
                np.array(stored.points[:, part], float) for part in (slice(2), slice(2, 4), 4)
            )
            contour = Contour(pixels, normals, roi.planes(pixels, normals), weights)
            silhouette = Silhouette(valid[:0], valid, contour, stored.blur, stored.occluded)
            terms[camera.name] = ContourTerm(body_model, roi, silhouette, sigmas)
    return terms
