"""The command line, run in this process."""

import bpy

from rigtrace.addon import cli, job_builder
from rigtrace.addon.actors import actor_list
from rigtrace.addon.cli import option_settings
from rigtrace.addon.cli.arguments import parser


def track(*arguments):
    return cli.main(["track", *map(str, arguments)])


def job_with(*options):
    scene = bpy.context.scene
    option_settings.apply(
        scene, parser().parse_args(["track", "take", "-o", "o", *map(str, options)])
    )
    keys = [actor.key for actor in actor_list.present_actors(scene)]
    return job_builder.tracking_job(
        scene, job_builder.read_selections(scene, keys, False), range(1, 13)
    )
