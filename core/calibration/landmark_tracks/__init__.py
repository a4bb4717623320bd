"""A person's 2D landmarks over time, and camera geometry from them.

Errors are measured in reaches, the person's size as `landmarks.reach` defines it. Shapes use C for
views, F for samples in time and L for the `USED` landmarks.
"""
