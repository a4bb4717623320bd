"""Negative log-likelihoods of many poses at once, one to a file (Shaheen et al. 2009)."""

from importlib import import_module

from .likelihood import Likelihood


def likelihood(name: str) -> type[Likelihood]:
    """The class for a key of `choices.LIKELIHOODS`: "chamfer-edges" gives `ChamferEdges`."""
    module = import_module(f".{name.replace('-', '_')}", __name__)
    return getattr(module, name.title().replace("-", ""))
