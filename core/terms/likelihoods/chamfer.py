"""Silhouettes, where a pixel that is covered wrongly costs by its distance from the actor."""

from .likelihood import SilhouetteLikelihood


class Chamfer(SilhouetteLikelihood):
    """The energy that global search uses too: see `terms.silhouette_term`."""
