"""The reference implementation: from arrays to certified matrices.

Read `algorithm.py` first, which is the loop of the paper's Algorithm 1. `penalties.py` has its
weight functions, and `stage.py` the result of one stage. `oracle/` states a stage in CVXPY,
`fast/` solves it quickly, and `certificate/` bounds the error of either answer.

Nothing here imports from the analysis. docs/architecture.md describes the other folders.
"""
