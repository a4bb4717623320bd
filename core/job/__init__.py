"""What crosses between Blender and the worker process: jobs, records and journals."""
