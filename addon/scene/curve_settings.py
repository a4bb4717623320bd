"""`scene.rigtrace.curves`: how a capture is smoothed, thinned and stored."""

from bpy.props import BoolProperty, EnumProperty, FloatProperty
from bpy.types import PropertyGroup

_SHAPES = (
    ("AUTO", "Automatic", "A shape key for each frame, but a compact set on long takes"),
    ("FRAMES", "One a Frame", "A shape key for each frame: exact, and easy to sculpt on"),
    ("COMPACT", "Compact", "Few shape keys with animated weights, to a tolerance"),
)


class RigtraceCurves(PropertyGroup):
    smooth: BoolProperty(
        name="Smooth After Tracking",
        description="End each Track of the whole range by smoothing it",
        default=True,
        options=set(),
    )
    whole_take: BoolProperty(
        name="Solve Whole Take",
        description="Before smoothing, solve all the frames together. This mends hidden limbs, "
        "keeps feet on the floor, and allows for small errors of the cameras",
        default=True,
        options=set(),
    )
    strength: FloatProperty(
        name="Strength",
        description="1 takes out as much jitter as is measured in each joint's path",
        default=1.0,
        min=0.0,
        max=10.0,
        soft_max=4.0,
        options=set(),
    )
    hold_feet: BoolProperty(
        name="Hold Feet",
        description="Find where feet are planted, and keep them still there",
        default=True,
        options=set(),
    )
    key_tolerance: FloatProperty(
        name="Reduce Keys (mm)",
        description="Leave out the keys without which the body moves by less than this many "
        "millimetres. 0 keeps a key on every frame",
        min=0.0,
        soft_max=20.0,
        step=50,
        precision=1,
        options=set(),
    )
    shapes: EnumProperty(
        name="Shape Keys", description="How the surface is stored", items=_SHAPES, options=set()
    )
    shape_tolerance: FloatProperty(
        name="Tolerance (mm)",
        description="How far a compact surface may be from the captured one in any frame, "
        "as the root mean square over its vertices, in millimetres. "
        "No single vertex is off by more than 15 times as much",
        default=2.0,
        min=0.01,
        soft_max=10.0,
        step=10,
        precision=1,
        options=set(),
    )
