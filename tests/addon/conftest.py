from support.blender_fixtures import *  # noqa: F403
