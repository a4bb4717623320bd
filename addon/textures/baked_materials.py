"""Baked images as materials, each of which remembers the artist's material that it replaced."""

import zlib
from collections.abc import Iterable
from typing import Any

import bpy
from bpy.types import Image, Material, MaterialSlot, Object

from ...core.job.baking import BakedTexture
from ...core.job.records import Notice
from ..rigs.data_access import find_object
from ..scene import screen

# Custom properties of a baked material.
_OWNER = "rigtrace_baked_for"  # the mesh object's name
_ORIGINAL = "rigtrace_original"  # the material that the slot held, if any
_RELINKED = "rigtrace_relinked"  # the slot was switched from the mesh's material to the object's
_ADDED_SLOT = "rigtrace_added_slot"  # the mesh had no slot
# Of a baked image.
_CHECKSUM = "rigtrace_checksum"  # of its packed file, to tell whether it has been painted on


def apply(texture: BakedTexture) -> list[Notice]:
    """Show the texture on its slots. An earlier bake's material stays, and gets the new image."""
    obj = find_object(texture.mesh)
    added = not obj.material_slots
    if added:
        obj.data.materials.append(None)
    name = f"{obj.name} baked" + (f" {texture.slots[0] + 1}" if texture.slots[0] else "")
    image, earlier = _packed_image(name, texture.png.tobytes()), set()
    for slot in (obj.material_slots[i] for i in texture.slots if i < len(obj.material_slots)):
        node = _baked_node(slot.material)
        if node is None or slot.material.users > 1 or _is_shared(obj, slot):
            node = _replace_material(obj, slot, name, added)
        earlier.add(node.image)
        node.image = image
        slot.material.diffuse_color = (*map(_linear, texture.mean), 1)
    notices = _discard_images(earlier)
    image.name = name
    # Exporters name the file that they write after this path.
    image.filepath_raw = f"//textures/{bpy.path.clean_name(image.name)}_{image[_CHECKSUM]}.png"
    return notices


def show_in_viewports() -> None:
    """Make Solid shading show textures where it shows materials' colours, which it still does."""
    for area in screen.areas("VIEW_3D"):
        if (shading := area.spaces.active.shading).color_type == "MATERIAL":
            shading.color_type = "TEXTURE"


def is_baked(obj: Object) -> bool:
    return any(slot.material and _OWNER in slot.material for slot in obj.material_slots)


def restore(obj: Object) -> list[Notice]:
    """Put the artist's materials back, and remove the baked ones."""
    images = set()
    for slot in list(obj.material_slots):
        baked = slot.material
        if not (baked and _OWNER in baked):
            continue
        slot.material = None if baked.get(_RELINKED) else baked.get(_ORIGINAL)
        if baked.get(_RELINKED):
            slot.link = "DATA"
        if baked.get(_ADDED_SLOT) and len(obj.material_slots) == obj.data.users == 1:
            obj.data.materials.clear()
        if not baked.users:
            node = _baked_node(baked)
            images.add(node.image if node else None)
            bpy.data.materials.remove(baked)
    return _discard_images(images)


def _is_shared(obj: Object, slot: MaterialSlot) -> bool:
    """Whether the slot's material belongs to a mesh that is not this object's alone to change."""
    shared = obj.data.users - obj.data.use_fake_user > 1 or not obj.data.is_editable
    return slot.link == "DATA" and shared


def _replace_material(obj: Object, slot: MaterialSlot, name: str, added: bool) -> Any:
    """Give the slot a new baked material. Returns its image node."""
    material, original = bpy.data.materials.new(name), slot.material
    material[_OWNER], material[_ADDED_SLOT] = obj.name, added
    if original and _OWNER in original:
        material[_RELINKED] = original.get(_RELINKED, False)
        original = original.get(_ORIGINAL)
    if _is_shared(obj, slot):
        slot.link, material[_RELINKED] = "OBJECT", True
    elif original:
        material[_ORIGINAL] = original
        if original.is_editable:
            original.use_fake_user = True  # or it would be lost with the baked one
    slot.material = material
    if material.node_tree is None:
        material.use_nodes = True
    nodes, links = material.node_tree.nodes, material.node_tree.links
    nodes.clear()
    kinds = ("ShaderNodeTexImage", "ShaderNodeBsdfPrincipled", "ShaderNodeOutputMaterial")
    node, shader, output = map(nodes.new, kinds)
    node.location.x, output.location.x = -320, 300
    # The footage has its own highlights.
    sockets = {socket.identifier: socket for socket in shader.inputs}
    material.roughness = sockets["Roughness"].default_value = 1.0
    material.specular_intensity = sockets["Specular IOR Level"].default_value = 0.0
    links.new(node.outputs[0], sockets["Base Color"])
    links.new(shader.outputs[0], output.inputs[0])
    nodes.active = node
    return node


def _baked_node(material: Material | None) -> Any:
    """A baked material's node with the baked image, or None."""
    if not (material and _OWNER in material and material.node_tree):
        return None
    nodes = (node for node in material.node_tree.nodes if node.type == "TEX_IMAGE")
    return next((node for node in nodes if node.image and _CHECKSUM in node.image), None)


def _packed_image(name: str, png: bytes) -> Image:
    image = bpy.data.images.new(name, 1, 1)
    image.pack(data=png, data_len=len(png))
    image.source = "FILE"
    image[_CHECKSUM] = _checksum(png)
    return image


def _discard_images(images: Iterable[Image | None]) -> list[Notice]:
    """Remove the unused ones, but keep any that the artist has changed."""
    notices = []
    for image in (each for each in images if each and not each.users):
        packed = image.packed_file
        if packed and not image.is_dirty and _checksum(packed.data) == image[_CHECKSUM]:
            bpy.data.images.remove(image)
            continue
        if image.is_dirty:
            image.pack()
        image.name, image.use_fake_user = f"{image.name} edited", True
        notices.append(Notice(f"The texture that you changed is kept as the image '{image.name}'."))
    return notices


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"


def _linear(srgb: float) -> float:
    return srgb / 12.92 if srgb <= 0.04045 else float(((srgb + 0.055) / 1.055) ** 2.4)
