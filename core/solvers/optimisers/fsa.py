"""Fast simulated annealing: one state, Cauchy jumps, and a temperature that falls as 1 / time."""

from dataclasses import dataclass

import numpy as np

from .problem import Problem, Solution


@dataclass(frozen=True)
class FastAnnealingOptions:
    """The jumps and the cooling schedule."""

    jump_entries: int = 3  # of the pose, that one jump changes
    jump_scale: float = 2.0  # of the problem's sigmas, at first
    initial_temperature: float = 0.02  # of the median change in energy that a jump makes
    cooling: float = 5.0  # the factor by which the jumps and the temperature fall in all
    probes: int = 20  # jumps that are spent on measuring that median


_OPTIONS = FastAnnealingOptions()


def fsa(problem: Problem) -> Solution:
    """The lowest-energy state that the chain visits."""
    random, size = problem.random, len(problem.sigmas)
    count = problem.evaluations - 1
    temperatures = 1 / np.linspace(1, _OPTIONS.cooling, count)
    jumps, entries = (
        np.zeros((count, size)),
        random.integers(size, size=(count, _OPTIONS.jump_entries)),
    )
    np.put_along_axis(jumps, entries, random.standard_cauchy(entries.shape), axis=1)
    jumps *= _OPTIONS.jump_scale * problem.sigmas * temperatures[:, None]
    best = current = np.zeros(size)
    lowest = energy = problem.energy(current[None])[0]
    energy_scale = _OPTIONS.initial_temperature * np.median(
        np.abs(problem.energy(jumps[: _OPTIONS.probes]) - energy)
    )
    thresholds = energy_scale * temperatures * random.exponential(size=count)  # Metropolis's rule
    for jump, threshold in zip(
        jumps[_OPTIONS.probes :], thresholds[_OPTIONS.probes :], strict=True
    ):
        trial_energy = problem.energy((current + jump)[None])[0]
        if trial_energy < energy + threshold:
            current, energy = current + jump, trial_energy
            if energy < lowest:
                best, lowest = current, energy
    return Solution.single(best)
