"""Silhouettes by comparing a picture with the empty set."""

import cv2
import numpy as np

from ..arrays import Image


def subtract_plate(picture: Image, plate: Image) -> Image:
    return np.where(cv2.absdiff(picture, plate).max(2) > 25, 255, 0).astype(np.uint8)
