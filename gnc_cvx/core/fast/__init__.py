"""The fast solver of a stage. `gnc_cvx.textbook` states the same problem in plain NumPy.

Read the files in this order. `route` chooses among the first three groups for each component.

Small problems
    small            the classical graphical lasso in one kernel, with the dense route as a fallback
The dense route: block coordinate ascent on the dual, and proximal Newton where that stalls
    solver           the main loop: converge, certify, tighten the tolerance
    block            scales the problem, and switches between the methods
    ascent           repeats and accelerates the sweeps
    sweep            one compiled pass over the columns of W
    regressions      the coefficients that the sweeps keep, and the Ψ that they imply
    active_set       chooses the variables in one column's lasso
    lasso            solves that lasso
    newton           proximal Newton on Ψ, which also detects a stage with no solution
    primal_dual      its first steps, as in an interior-point method
    free_pairs       tests whether the unpenalised pairs leave a stage with no solution
    quadratic_model  the subproblem of one Newton step
    exact_step       solves that subproblem by factorisation
    hessian          forms and factorises the Hessian for it
    complement       does so on the absent pairs, where those are fewer
    chordal          a start for Newton's method, in closed form
    group_ascent     sweeps in which each group of collinear variables is one block
    group            Newton's method for such a block
The sparse route, which holds no d × d matrix
    sparse           the main loop: solve on a working set of pairs, certify, enlarge the set
    sparse_newton    proximal Newton on the working set
    quasi_newton     L-BFGS in its place, where the Cholesky factor has much fill
Stages with hidden factors, where Ψ = S − H
    profile          the objective as a function of S alone
    hidden           proximal Newton on that function
"""

from .solver import FastSolver

__all__ = ["FastSolver"]
