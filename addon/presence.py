"""Whether an object that the set-up points to is still there."""

from bpy.types import Object, Scene


def in_scene(scene: Scene, candidate: Object | None) -> bool:
    """An object that the artist deleted lives on for as long as a property points to it."""
    return candidate is not None and scene.objects.get(candidate.name) == candidate
