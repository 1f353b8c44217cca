"""Solves the stages separately on each connected component, and joins the answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.parallel import distribute
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.certificate.blocks import of_blocks
from gnc_cvx.core.fast.route import DENSE_MATRICES, store_dense
from gnc_cvx.core.linalg.entries import Entries, TooDense
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, Component, Stage, Status

from .components import split
from .no_solution import no_solution
from .solver import ComponentSolver, Solver

# A function that takes a component's solver and its first weights, and solves all its stages.
StageLoop = Callable[[ComponentSolver, Weights], Iterable[Stage]]

# Threads are used only if the squared sizes of the components add up to this much, as for thirty
# components of 100 variables. On less work, starting the threads costs more than they save.
_LEAST_FOR_THREADS = 3e5


class Job(NamedTuple):
    """What all the components of one problem share."""

    solver: Solver
    C: Entries
    loop: StageLoop
    budget: Budget


class Outcome(NamedTuple):
    """The stages that were solved for one component."""

    stages: list[Stage]
    # If the next stage has no solution, these are its weights and the proof.
    failure: tuple[Weights, Unbounded] | None = None

    def stage(self, k: int) -> Stage:
        """Stage k, counted from 0. A component that converged earlier keeps its last answer."""
        if k < len(self.stages):
            return self.stages[k]
        return replace(self.stages[-1], n_iter=0, seconds=0.0)

    def weights_of_stage(self, k: int) -> Weights:
        """The weights of stage k, which may be the stage with no solution."""
        if self.failure is not None and len(self.stages) == k:
            return self.failure[0]
        return self.stage(k).L


def solve_by_components(
    solver: Solver,
    C: Entries,
    first_weights: Weights,
    loop: StageLoop,
    deadline: Deadline = NEVER,
    names: Sequence[str] | None = None,
    max_work: float = math.inf,
) -> tuple[Stage, ...]:
    """Run `loop` on each component of C, and return the stages of the whole problem.

    A component goes through all its stages before the next one starts. Its memory can then be
    freed, and a cluster's worker needs to be sent it only once. If a stage of any component has
    no solution, this raises `NoSolutionError` for the earliest such stage.
    """
    model = solver.model
    deadline = min(deadline, Deadline.after(solver.max_seconds))
    first_weights = model.complete(first_weights)
    components = [Component(np.arange(len(C)), first_weights)]
    if solver.is_fast and model.separable:
        variances = C.diagonal + first_weights.diagonal
        if variances.min() <= 0:  # the objective then falls without limit as that Ψ_ii grows
            proof = Unbounded(np.ones((1, 1)), np.array([variances.argmin()]))
            raise no_solution(model, C, first_weights, proof, (), names)
        try:
            components = split(C, first_weights)
        except TooDense:
            C = store_dense(C)
            components = split(C, first_weights)
    budget = Budget(solver.tol, solver.max_iter, deadline, work=max_work)
    outcomes = _solve_all(Job(solver, C, loop, budget), components)

    before_failures = [len(each.stages) for each in outcomes if each.failure is not None]
    n_solved = min(before_failures, default=max(len(each.stages) for each in outcomes))
    stages = tuple(
        _join_stages(first_weights, components, [each.stage(k) for each in outcomes], solver.tol)
        for k in range(n_solved)
    )
    for component, outcome in zip(components, outcomes, strict=True):
        if outcome.failure is not None and len(outcome.stages) == n_solved:
            pieces = [each.weights_of_stage(n_solved) for each in outcomes]
            weights = _join_weights(first_weights, components, pieces)
            _, local = outcome.failure  # its variables are numbered within the component
            proof = Unbounded(local.direction, component.variables[local.variables], local.parts)
            raise no_solution(model, C, weights, proof, stages, names)
    return stages


def _solve_all(job: Job, components: list[Component]) -> list[Outcome]:
    """The outcome of each component, in order, with several solved in parallel where that pays.

    The cost of a component is estimated as its squared size. One that costs more than all the
    others together is solved in this thread, so that its own linear algebra can use every core.
    """
    if len(components) == 1:
        return [_solve_component(job, components[0])]
    costs = np.array([len(each.variables) ** 2 if each.n_pairs else 0 for each in components])
    in_parallel = (costs > 0) & (2 * costs <= costs.sum())
    if costs[in_parallel].sum() < _LEAST_FOR_THREADS:
        return [_solve_component(job, component) for component in components]
    tasks = [(components[k],) for k in np.flatnonzero(in_parallel)]
    bytes_each = 8.0 * (DENSE_MATRICES + 1) * costs[in_parallel].max(initial=0)
    outcomes = iter(distribute(_solve_component, job, tasks, each=bytes_each) if tasks else ())
    return [
        next(outcomes) if is_done else _solve_component(job, component)
        for component, is_done in zip(components, in_parallel, strict=True)
    ]


def _solve_component(job: Job, component: Component) -> Outcome:
    """Solve one component's stages, up to the first that has no solution."""
    budget = replace(job.budget, share=len(component.variables) / len(job.C))
    solver = job.solver.for_component(job.C, component, budget)
    stages = []
    try:
        for stage in job.loop(solver, component.weights):
            stages.append(stage)
    except Unbounded as proof:  # its traceback would keep the solver's matrices in memory
        return Outcome(stages, (solver.weights, proof.with_traceback(None)))
    return Outcome(stages)


def _join_stages(
    first_weights: Weights, components: list[Component], pieces: list[Stage], tol: float
) -> Stage:
    """One stage of the whole problem, whose Ψ is block diagonal with these pieces as its blocks.

    It is optimal if the joined certificate says so. Otherwise it has the status of the first
    piece that is not optimal, or is "inaccurate" if there is no such piece.
    """
    if len(pieces) == 1:
        return pieces[0]
    diagonal = np.empty(first_weights.size)
    blocks = []
    for component, piece in zip(components, pieces, strict=True):
        diagonal[component.variables] = piece.psi.diagonal
        blocks.append((component.variables, piece.certificate))
    certificate = of_blocks(first_weights.size, blocks)
    if certificate.is_optimal(tol):
        status = Status.OPTIMAL
    else:
        others = (piece.status for piece in pieces if piece.status is not Status.OPTIMAL)
        status = next(others, Status.INACCURATE)
    return Stage(
        SparseSymmetric(diagonal, *_join_entries(components, [piece.psi for piece in pieces])),
        _join_weights(first_weights, components, [piece.L for piece in pieces]),
        certificate,
        status=status,
        n_iter=max(piece.n_iter for piece in pieces),
        seconds=sum(piece.seconds for piece in pieces),
        work=sum(piece.work for piece in pieces),
    )


def _join_weights(
    first_weights: Weights, components: list[Component], pieces: Sequence[Weights]
) -> Weights:
    """The weights of the whole problem. Pairs between components keep their first weights."""
    if len(pieces) == 1:
        return pieces[0]
    return Weights(first_weights.size, first_weights.base, *_join_entries(components, pieces))


def _join_entries(
    components: list[Component], pieces: Sequence[SparseSymmetric | Weights]
) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values that the pieces list, numbered as in the whole problem."""
    both = list(zip(components, pieces, strict=True))
    return (
        np.concatenate([component.variables[piece.rows] for component, piece in both]),
        np.concatenate([component.variables[piece.cols] for component, piece in both]),
        np.concatenate([piece.values for piece in pieces]),
    )
