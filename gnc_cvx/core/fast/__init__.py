"""The fast solver of a stage. `gnc_cvx.textbook` states the same problem in plain NumPy.

Most stages are solved by block coordinate ascent on the dual: each sweep updates every column of
W = Ψ⁻¹ by a small lasso. A stage starts from the W of the stage before. For the first few sweeps,
the diagonal of W is allowed to exceed that of C, which keeps W positive definite.

The sweeps stall on collinear variables. If two variables correlate at 0.999, their rows of W must
stay close together, so a sweep can barely move either. Proximal Newton's method then takes over. It
needs few steps whatever the conditioning, because each step is exact, the first steps are
primal-dual, and the start has a closed form. But a step's cost is cubic in the number of edges. So
if only some variables are collinear, it can be cheaper to continue the sweeps with each group of
them as one block. The solver chooses between the two by their estimated work.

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
