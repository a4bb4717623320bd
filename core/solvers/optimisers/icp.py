"""Iterative closest points with twists: the local optimisation alone, on contours alone."""

from .problem import Problem, Solution


def icp(problem: Problem) -> Solution:
    return Solution.single(problem.closest_points())
