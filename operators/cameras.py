"""Loading takes, calibrations and footage, and looking through the cameras."""

from bpy.props import BoolProperty, CollectionProperty, IntProperty, StringProperty
from bpy.types import Context, Operator, OperatorFileListElement

from ..addon import actors, paths, screen, views
from ..addon.properties import claim
from ..core.errors import RigtraceError
from ..core.formats.media import VIDEO_SUFFIXES, files_in
from ..core.formats.records import Notice
from . import base

_ARGUMENT = {"SKIP_SAVE", "HIDDEN"}


class RIGTRACE_OT_load_take(base.FileAction, Operator):
    """Load a take folder in one step: its calibration, videos, masks, plates and template"""

    bl_idname = "rigtrace.load_take"
    bl_label = "Load Take"

    directory: StringProperty(name="Take Folder", subtype="DIR_PATH")

    def act(self, context: Context) -> None:
        scene = context.scene
        take = views.load_take(scene, paths.absolute(self.directory))
        notes = list(take.notes)
        if take.template and actors.present_actors(scene):
            notes.append(f"The scene has actors already, so {take.template.name} was not loaded.")
        elif take.template:
            actors.load_template(scene, take.template)
        notes += screen.clear_the_view(scene)
        self.tell(map(Notice, notes))


class RIGTRACE_OT_load_calibration(base.FileAction, Operator):
    """Add cameras from a calibration file, or update those of the same names"""

    bl_idname = "rigtrace.load_calibration"
    bl_label = "Load Calibration"

    filepath: StringProperty(name="Calibration", subtype="FILE_PATH")

    def act(self, context: Context) -> None:
        self.tell(map(Notice, views.load_calibration(context.scene, paths.absolute(self.filepath))))


class RIGTRACE_OT_add_camera(base.Action, Operator):
    """Track with the selected cameras. If none is selected, add a new one at the viewpoint"""

    bl_idname = "rigtrace.add_camera"
    bl_label = "Add Camera"

    camera: StringProperty(name="Camera", description="A camera object's name", options=_ARGUMENT)

    def act(self, context: Context) -> None:
        scene = context.scene
        among = [scene.objects.get(self.camera)] if self.camera else context.selected_objects
        cameras = [each for each in among if each and each.type == "CAMERA"]
        if self.camera and not cameras:
            raise RigtraceError(f"The scene has no camera named '{self.camera}'.")
        new = [camera for camera in cameras if not views.view_named(scene, camera.name)]
        if not new and not self.camera:
            new = [views.new_camera(scene, f"cam{len(scene.rigtrace.views) + 1:02}")]
            if viewpoint := getattr(context.space_data, "region_3d", None):
                new[0].matrix_world = viewpoint.view_matrix.inverted()
        for camera in sorted(new, key=lambda each: each.name):
            views.add_camera(scene, camera)
        scene.rigtrace.active_view = len(scene.rigtrace.views) - 1


def _a_listed_camera(context: Context) -> str | None:
    return None if views.active_view(context.scene) else "No camera is chosen in the list"


class RIGTRACE_OT_remove_camera(base.Action, Operator):
    """Take the chosen camera off the list. The camera object stays in the scene"""

    bl_idname = "rigtrace.remove_camera"
    bl_label = "Remove Camera"
    needs = (base.idle, _a_listed_camera)

    def act(self, context: Context) -> None:
        setup = claim(context.scene)
        setup.views.remove(setup.active_view)
        setup.active_view = max(setup.active_view - 1, 0)


class RIGTRACE_OT_add_footage(base.FileAction, Operator):
    """Give cameras their videos: several are matched by name, one goes to the chosen camera"""

    bl_idname = "rigtrace.add_footage"
    bl_label = "Add Footage"
    needs = (base.idle, base.cameras)

    filepath: StringProperty(name="Video or Folder", subtype="FILE_PATH")
    camera: StringProperty(name="Camera", description="Whose video it is", options=_ARGUMENT)
    files: CollectionProperty(type=OperatorFileListElement, options=_ARGUMENT)
    filter_movie: BoolProperty(default=True, options={"HIDDEN"})
    filter_folder: BoolProperty(default=True, options={"HIDDEN"})

    def act(self, context: Context) -> None:
        scene, path = context.scene, paths.absolute(self.filepath)
        videos = [path.parent / file.name for file in self.files if file.name]
        videos = videos or (files_in(path, VIDEO_SUFFIXES) if path.is_dir() else [path])
        if not videos or (self.camera and len(videos) > 1):
            raise RigtraceError(f"{path}: choose {'one video' if videos else 'a video'}.")
        matched = {self.camera: videos[0]} if self.camera else views.match_footage(scene, videos)
        self.tell(map(Notice, views.set_footage(scene, matched) + screen.clear_the_view(scene)))


class RIGTRACE_OT_step_camera(base.Action, Operator):
    """Look through another camera, with its footage behind the scene"""

    bl_idname = "rigtrace.step_camera"
    bl_label = "Step Through Cameras"
    bl_options = set()
    needs = (base.cameras,)

    step: IntProperty(
        name="Step", description="Down the list; 0 stays", default=1, options=_ARGUMENT
    )

    def act(self, context: Context) -> None:
        setup = context.scene.rigtrace
        setup.active_view = (setup.active_view + self.step) % len(setup.views)


CLASSES = (
    RIGTRACE_OT_load_take,
    RIGTRACE_OT_load_calibration,
    RIGTRACE_OT_add_camera,
    RIGTRACE_OT_remove_camera,
    RIGTRACE_OT_add_footage,
    RIGTRACE_OT_step_camera,
)
