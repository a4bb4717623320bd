"""The input and output of a texture bake."""

from dataclasses import dataclass

from ..arrays import Bools, Floats, Image, Ints


@dataclass(frozen=True, eq=False)
class AnimatedMesh:
    """One mesh object as Blender evaluates it in each of the job's F frames."""

    name: str
    vertices: Floats  # (F, V, 3) in the world
    speeds: Floats  # (F, V) metres a frame
    triangles: Ints  # (T, 3)
    slots: Ints  # (T,) each triangle's material slot
    uvs: Floats | None  # (T, 3, 2); None for a mesh that only occludes


@dataclass(frozen=True, eq=False)
class BakeActor:
    """An actor to paint, or one who only occludes the others."""

    name: str
    meshes: tuple[AnimatedMesh, ...]
    tracked: Bools  # (F,) the frames in which its meshes are where the actor is
    trunk: Floats | None = None  # (F, 2, 3) a human's mid-hips and mid-shoulders, in the world


@dataclass(frozen=True, eq=False)
class BakedTexture:
    """The image for some material slots of one mesh."""

    mesh: str
    slots: tuple[int, ...]
    png: Image  # (N,) the bytes of an 8-bit sRGB file
    mean: tuple[float, ...]  # red, green and blue, sRGB from 0 to 1
