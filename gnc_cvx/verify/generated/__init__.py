"""Random problems with certified answers, for every kind of solver.

traits.py    lists the traits that are drawn, and their ranges
stages.py    builds one stage that has given traits
kinds.py     adds what another kind of solver is given, such as a start or constraints
sampling.py  draws the seeded sample, and explores near the problems with the largest errors
"""

from .sampling import Sampler

__all__ = ["Sampler"]
