"""Fast simulated annealing: one guess, Cauchy jumps, and a temperature that falls as 1 / time."""

import numpy as np

from .problem import Problem, Solution

_MOVED = 3  # entries of the pose that one jump changes
_JUMP = 2.0  # spreads, at first
_HEAT = 0.02  # of the energy by which a jump usually differs, at first
_COOLING = 5.0  # times by which both fall
_PROBES = 20


def fsa(problem: Problem) -> Solution:
    random, size = problem.random, len(problem.spreads)
    count = problem.evaluations - 1
    temperatures = 1 / np.linspace(1, _COOLING, count)
    jumps, entries = np.zeros((count, size)), random.integers(size, size=(count, _MOVED))
    np.put_along_axis(jumps, entries, random.standard_cauchy(entries.shape), axis=1)
    jumps *= _JUMP * problem.spreads * temperatures[:, None]
    best = here = np.zeros(size)
    lowest = energy = problem.energy(here[None])[0]
    heat = _HEAT * np.median(np.abs(problem.energy(jumps[:_PROBES]) - energy))
    allowances = heat * temperatures * random.exponential(size=count)  # Metropolis's rule
    for jump, allowance in zip(jumps[_PROBES:], allowances[_PROBES:], strict=True):
        tried = problem.energy((here + jump)[None])[0]
        if tried < energy + allowance:
            here, energy = here + jump, tried
            if energy < lowest:
                best, lowest = here, energy
    return Solution.single(best)
