"""The property groups saved with a scene: `scene.rigtrace`."""

from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    IntVectorProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, Object, PropertyGroup, Scene, WindowManager

from ...core.errors import RigtraceError
from ..footage import backdrop, timing
from . import enum_items, screen
from .curve_settings import RigtraceCurves

FORMAT_VERSION = 1  # of the data stored in a .blend


def _path(name: str, description: str, subtype: str = "FILE_PATH") -> Any:
    """A path property. Newer Blenders need a flag to allow //, which older ones reject."""
    has_relative_flag = "is_path_supports_blend_relative" in bpy.types.Property.bl_rna.properties
    options = {"PATH_SUPPORTS_BLEND_RELATIVE"} if has_relative_flag else set()
    return StringProperty(name=name, description=description, subtype=subtype, options=options)


def _enum(
    name: str, description: str, table: dict[str, tuple[str, str]], *options: str, **extra: Any
) -> Any:
    return EnumProperty(
        name=name,
        description=description,
        items=enum_items.items(table),
        options=set(options),
        **extra,
    )


def _bool(name: str, description: str, default: bool, **extra: Any) -> Any:
    return BoolProperty(name=name, description=description, default=default, options=set(), **extra)


def _redraw(_owner: Any, context: Context) -> None:
    screen.redraw()


def _update_backdrop(view: "RigtraceView", _context: Context) -> None:
    backdrop.match_lens(view)


def _update_offset(view: "RigtraceView", _context: Context) -> None:
    timing.match_clip(view.id_data, view)


def _look_through_active(setup: "RigtraceScene", _context: Context) -> None:
    if 0 <= setup.active_view < len(setup.views):
        screen.look_through(setup.id_data, setup.views[setup.active_view])


class RigtraceGap(PropertyGroup):
    """Pictures that are missing from a video, whose timestamps do not show it."""

    picture: IntProperty(min=0)  # the first after the gap, counted from 0
    missing: IntProperty(min=0)


class RigtraceView(PropertyGroup):
    """A camera object, and what Blender's cameras cannot hold: footage, size and distortion."""

    camera: PointerProperty(
        name="Camera", type=Object, poll=lambda _, candidate: candidate.type == "CAMERA"
    )
    enabled: _bool("Use", "Track with this camera", True)
    key: IntProperty(options={"HIDDEN"})  # see `add_entry`
    calibrated: BoolProperty(options={"HIDDEN"})  # if so, footage must have the shape of `size`
    uncalibrated: BoolProperty(
        name="Uncalibrated",
        description="Its place and lens are only a guess. Untick this once you have lined it up",
        options=set(),
    )
    pictures: IntProperty(options={"HIDDEN"})  # in the footage; 0 if unknown
    last_time: FloatProperty(options={"HIDDEN"})  # seconds from its first picture to its last
    rate: FloatProperty(options={"HIDDEN"})  # 0 for numbered files, which run at the scene's
    variable_rate: BoolProperty(options={"HIDDEN"})
    video: _path("Video", "This camera's footage")
    masks: _path(
        "Masks", "Optional: a video, or any of a folder's pictures, white where anyone stands"
    )
    background: _path("Empty Set", "Optional: a picture or a video of the set with nobody in it")
    keypoints: _path(
        "Keypoints", "Optional: another detector's points, as OpenPose JSON or DeepLabCut CSV"
    )
    offset: FloatProperty(
        name="Offset",
        description="How far into this footage frame 1 falls; negative if the camera started late",
        unit="TIME_ABSOLUTE",
        precision=3,
        step=1,
        options=set(),
        update=_update_offset,
    )
    capture_fps: FloatProperty(
        name="Filmed At",
        description="The true frames a second, as of slow motion. With 0, the file's own rate",
        min=0.0,
        soft_max=1000.0,
        options=set(),
        update=_update_offset,
    )
    gaps: CollectionProperty(type=RigtraceGap, options={"HIDDEN"})
    mirrored: _bool("Mirrored", "Flip the footage left to right", False, update=_update_backdrop)
    size: IntVectorProperty(
        name="Size",
        description="The width and height of the footage",
        size=2,
        min=1,
        default=(1920, 1080),
        subtype="XYZ",
        options=set(),
    )
    pixel_aspect: FloatProperty(
        name="Pixel Aspect",
        description="A pixel's height over its width: the focal length in x over that in y",
        default=1.0,
        min=0.1,
        max=10.0,
        precision=4,
        options=set(),
        update=_update_backdrop,
    )
    lens_model: _enum(
        "Distortion", "How the lens bends the picture", enum_items.LENSES, update=_update_backdrop
    )
    distortion: FloatVectorProperty(
        name="Coefficients",
        description="In OpenCV's order: k1, k2, p1, p2, k3, k4, k5, k6; for a fisheye, k1 to k4",
        size=8,
        precision=5,
        step=0.1,
        options=set(),
        update=_update_backdrop,
    )


class RigtracePin(PropertyGroup):
    frame: IntProperty(name="Frame")
    bone: StringProperty(name="Bone")
    camera: PointerProperty(name="Camera", type=Object)
    pixel: FloatVectorProperty(name="Pixel", size=2)


class RigtracePoint(PropertyGroup):
    """A keypoint, by its `name`."""

    bone: StringProperty(name="Bone", description="The bone that it moves with; if none, unused")


class RigtraceRole(PropertyGroup):
    """A part of a person, by its `name`, and a character's bone for it."""

    bone: StringProperty(name="Bone", description="The character's bone for this part")


def _is_character(actor: "RigtraceActor", candidate: Object) -> bool:
    actors = actor.id_data.rigtrace.actors
    return candidate.type == "ARMATURE" and all(each.armature != candidate for each in actors)


class RigtraceActor(PropertyGroup):
    armature: PointerProperty(
        name="Armature", type=Object, poll=lambda _, candidate: candidate.type == "ARMATURE"
    )
    enabled: _bool("Track", "Track this actor. When off, its animation is left as it is", True)
    pins: CollectionProperty(type=RigtracePin)
    points: CollectionProperty(type=RigtracePoint)
    active_point: IntProperty(name="Keypoint")
    character: PointerProperty(
        name="Character",
        description="Your own rig, which is to get this actor's motion",
        type=Object,
        poll=_is_character,
        update=lambda actor, _: actor.bones.clear(),
    )
    bones: CollectionProperty(type=RigtraceRole)  # the character's bone map
    active_bone: IntProperty(name="Part")
    key: IntProperty(options={"HIDDEN"})
    default_body: BoolProperty(options={"HIDDEN"})
    fitted: BoolProperty(options={"HIDDEN"})
    warnings: StringProperty(options={"HIDDEN"})  # one a line, from the last reading of the rig


class RigtraceScene(PropertyGroup):
    views: CollectionProperty(type=RigtraceView)
    active_view: IntProperty(
        name="Camera", description="Click a camera to look through it", update=_look_through_active
    )
    actors: CollectionProperty(type=RigtraceActor)
    active_actor: IntProperty(name="Actor", update=_redraw)

    surface: _bool(
        "Capture Surface", "Also capture how clothes and flesh move, as keyed shape keys", True
    )
    only_selected: _bool(
        "Only Selected Bones", "Track the selected bones again, and leave all other keys", False
    )
    stop_when_lost: _bool(
        "Stop When Lost", "Stop at the first frame where a limb is lost, to correct it", False
    )
    method: _enum("Method", "What the tracker relies on", enum_items.METHODS)
    quality: _enum("Quality", "Speed against accuracy", enum_items.QUALITIES)
    hands: _enum("Fingers", "Whether fingers and palms are tracked", enum_items.HANDS)
    detector: _bool(
        "Pose Network", "Use the built-in detector of people's joints and outlines", True
    )
    segmentation: _enum(
        "Tell Apart By", "What separates actors who overlap", enum_items.SEGMENTATIONS
    )
    optimizer: _enum("Optimiser", "How each frame's pose is searched for", enum_items.OPTIMISERS)
    likelihoods: _enum(
        "Likelihoods",
        "How a guess is scored. Shift-click to combine; with none, the optimiser's own is used",
        enum_items.LIKELIHOODS,
        "ENUM_FLAG",
    )
    predictor: _enum("Predictor", "How the next pose is expected", enum_items.PREDICTORS)
    prior_action: PointerProperty(
        name="Prior Action",
        description="Optional: prefer poses like those in this action",
        type=bpy.types.Action,
    )
    prior_file: _path("Prior BVH", "Optional: prefer poses like those in this file or folder")
    clouds: _path(
        "Point Clouds", "Optional: a folder with a numbered PLY or OBJ for each frame", "DIR_PATH"
    )
    labels: _path(
        "Save Labels",
        "Optional: while tracking, save who owns each pixel into this folder",
        "DIR_PATH",
    )
    clean_plates: _path(
        "Save Plates",
        "Optional: with the Hand-Held method, save the footage without the actors into this folder",
        "DIR_PATH",
    )
    without: StringProperty(options={"HIDDEN"})  # `Settings.without`, with commas between
    texture: _enum("Texture", "How patterns are followed from frame to frame", enum_items.TEXTURES)
    check_cameras: _bool(
        "Watch Cameras",
        "While tracking, notice cameras that disagree, and mend them or leave them out",
        True,
    )
    global_search: _bool(
        "Global Search", "Search widely for a limb that fits badly. Slower on those frames", True
    )
    people: IntProperty(
        name="People",
        description="How many default bodies to add when there is no actor. "
        "0 takes those whom most cameras see",
        min=0,
        max=enum_items.MAX_PEOPLE,
        soft_max=8,
        options=set(),
    )
    seed: IntProperty(
        name="Seed",
        description="Seeds the global search: the same seed gives the same result",
        min=0,
        options=set(),
    )

    jobs: IntProperty(
        name="Processes",
        description="How many pieces of a long take are tracked at once. 0 suits the computer's "
        "cores and memory. The result is the same",
        min=0,
        soft_max=64,
        options=set(),
    )
    scheduler: StringProperty(options={"HIDDEN"})  # `Execution.scheduler`

    curves: PointerProperty(type=RigtraceCurves)

    show_contours: _bool(
        "Contours",
        "In a camera's view, show each actor's outline as seen, and in white as tracked",
        True,
        update=_redraw,
    )
    show_doubt: _bool(
        "Limbs",
        "Show the limbs: white if sure, yellow if in doubt, red if lost",
        True,
        update=_redraw,
    )
    show_curve: _bool(
        "Curve", "Show each frame's doubt, and the corrections, as a curve", True, update=_redraw
    )

    version: IntProperty(options={"HIDDEN"})  # 0 until Rigtrace first touches the scene
    store: PointerProperty(type=bpy.types.Text, options={"HIDDEN"})
    last_frame: IntProperty(get=lambda setup: timing.last_frame(setup.id_data), options={"HIDDEN"})
    last_key: IntProperty(options={"HIDDEN"})
    last_run: StringProperty(options={"HIDDEN"})  # the newest journal whose frames are in here
    saved_in: StringProperty(options={"HIDDEN"})  # finds footage that did not move with the file


class RigtraceWindow(PropertyGroup):
    """What the sidebar shows. It is not saved, and undo leaves it alone."""

    tab: _enum("Step", "Which panels are shown", enum_items.TABS)
    page: IntProperty(name="Page", description="Of the stretches in doubt", default=1, min=1)


def editable_setup(scene: Scene) -> RigtraceScene:
    """`scene.rigtrace`, stamped with the format version. Raises if a newer version saved it."""
    setup = scene.rigtrace
    if setup.version > FORMAT_VERSION:
        raise RigtraceError(
            f"{bpy.data.filepath or scene.name}: this set-up was saved by a newer Rigtrace "
            f"(format {setup.version}). Update the add-on to work on it."
        )
    setup.version = FORMAT_VERSION
    return setup


def add_entry(scene: Scene, collection: Any) -> Any:
    """Add a view or an actor, with a unique key that identifies it even after renaming."""
    setup, entry = editable_setup(scene), collection.add()
    setup.last_key += 1
    entry.key = setup.last_key
    return entry


_CLASSES = (
    RigtraceCurves,
    RigtraceGap,
    RigtraceView,
    RigtracePin,
    RigtracePoint,
    RigtraceRole,
    RigtraceActor,
    RigtraceScene,
    RigtraceWindow,
)


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    Scene.rigtrace = PointerProperty(type=RigtraceScene)
    WindowManager.rigtrace = PointerProperty(type=RigtraceWindow)


def unregister() -> None:
    del Scene.rigtrace, WindowManager.rigtrace
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
