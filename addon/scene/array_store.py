"""Arrays kept in the .blend, so that saving and undo carry them along with the keys.

They are stored on a hidden text block: on the scene, Blender would copy them at every evaluation.
"""

import io
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.types import Scene
from numpy.typing import NDArray

from .properties import editable_setup

Arrays = dict[str, NDArray[Any]]


def put(scene: Scene, key: str, **arrays: Any) -> None:
    """Store named arrays under a key, replacing what was there."""
    setup = editable_setup(scene)
    if setup.store is None:
        setup.store = bpy.data.texts.new(".Rigtrace")
        setup.store.use_fake_user = False
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    drop(scene, key)  # Blender garbles bytes that are assigned over others
    setup.store[key] = packed.getvalue()


def get(scene: Scene, key: str) -> Arrays | None:
    """The arrays under a key, or None. They are cached and shared: do not change them."""
    store = scene.rigtrace.store
    packed = store.get(key) if store else None
    return _unpack(packed) if packed else None


def drop(scene: Scene, key: str) -> None:
    store = scene.rigtrace.store
    if store and key in store:
        del store[key]


def keys(scene: Scene, prefix: str) -> list[str]:
    """The keys that start with `prefix`."""
    store = scene.rigtrace.store
    return [key for key in store.keys() if key.startswith(prefix)] if store else []  # noqa: SIM118


@lru_cache(maxsize=16)
def _unpack(packed: bytes) -> Arrays:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return dict(arrays)
