"""The action that holds a capture. Rigtrace writes bone keys into no other."""

import re
from collections.abc import Iterator

from bpy.types import FCurve, Object
from bpy.utils import unescape_identifier

from .. import compat
from ..scene.properties import FORMAT_VERSION

_TAG = "rigtrace_capture"
_CHANNEL = re.compile(r'pose\.bones\["(.*?)"\](?:\.location|\.rotation_\w+|\[".*"\])')


def plays_capture(armature: Object | None) -> bool:
    """Whether the armature's active action is one that `start_capture` made."""
    animation = armature.animation_data if armature else None
    return bool(animation and animation.action and _TAG in animation.action)


def start_capture(armature: Object) -> str | None:
    """Give the armature a new action. Returns the name of the one that was set aside, if any."""
    animation = armature.animation_data
    previous = animation.action if animation else None
    if previous:
        previous.use_fake_user = True
        animation.use_tweak_mode = False
        animation.action = None
    compat.curve_holder(armature)
    armature.animation_data.action[_TAG] = FORMAT_VERSION
    return previous.name if previous else None


def bone_curves(armature: Object) -> Iterator[tuple[str, FCurve]]:
    """Each curve of a location, a rotation or a custom property, with its bone's name."""
    for curve in compat.curves(armature):
        if found := _CHANNEL.fullmatch(curve.data_path):
            yield unescape_identifier(found[1]), curve
