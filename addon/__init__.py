"""All that knows Blender's data: from the scene to a job, and from results to keys."""
