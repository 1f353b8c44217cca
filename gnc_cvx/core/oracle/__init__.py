"""The oracle: each stage as a CVXPY problem. Start with `problem.py`, which states it."""
