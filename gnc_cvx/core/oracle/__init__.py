"""The oracle: a slow reference solver, which states each stage as a CVXPY problem.

Start with `problem.py`, and then read `solver.py`.

    problem.py           states the stage, equation (2.1)
    solver.py            is the main loop: solve the conic problem, refine the answer, certify it
    conic.py             runs SCS or Clarabel within a budget of iterations and time
    refine.py            finds the exact zeros, and gains the last digits by Newton's method
    recession.py         looks for a proof that a stage has no solution

Two other models subclass the main loop.

    constrained.py       is the loop under constraints on Ψ
    constraints.py       converts those constraints from CVXPY to matrices, and back
    augmented.py         refines an answer under them, by the method of multipliers
    hidden_statement.py  states the stage with hidden factors
    hidden.py            is the loop for that stage

`global_search.py` uses the main loop to find the global minimum of the nonconvex problem (1.1).
"""
