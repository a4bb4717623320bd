"""The command line, run in this process."""

import time

import bpy

from rigtrace.addon import cli, job_builder
from rigtrace.addon.actors import actor_list
from rigtrace.addon.cli import option_settings
from rigtrace.addon.cli.arguments import parser
from rigtrace.core.job.journal import JournalReader
from rigtrace.core.job.records import FrameResult, Progress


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


def wait_for_the_solve(journal, finals):
    """Return when the whole-take solve has begun, and has written this many final frames."""
    reader, solving, deadline = JournalReader(journal), False, time.monotonic() + 300
    while not solving or finals > 0:
        assert time.monotonic() < deadline
        time.sleep(0.002)
        for record in reader.poll():
            solving |= isinstance(record, Progress)
            finals -= isinstance(record, FrameResult) and record.final
