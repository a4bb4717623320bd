"""Optimisers of the whole pose, one to a file, as Shaheen et al. (2009) compare them."""

from collections.abc import Callable
from importlib import import_module

from .problem import Problem, Solution


def optimiser(name: str) -> Callable[[Problem], Solution]:
    """For a key of `choices.OPTIMISERS`: the function of that name in the module of that name."""
    return getattr(import_module(f".{name}", __name__), name)
