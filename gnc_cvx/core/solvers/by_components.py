"""Solves all the stages of each component by itself, and joins them."""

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

# From a component's solver and its first weights to its stages.
Stages = Callable[[ComponentSolver, Weights], Iterable[Stage]]

# Components whose squared sizes add up to less are not worth a thread.
_LEAST_FOR_THREADS = 3e5


class Job(NamedTuple):
    solver: Solver
    C: Entries
    stages_of: Stages
    budget: Budget


class Outcome(NamedTuple):
    """A component's stages; and if the next has no solution, its weights and the proof."""

    stages: list[Stage]
    failure: tuple[Weights, Unbounded] | None = None


def solve_by_components(
    solver: Solver,
    C: Entries,
    first: Weights,
    stages_of: Stages,
    deadline: Deadline = NEVER,
    names: Sequence[str] | None = None,
    max_work: float = math.inf,
) -> tuple[Stage, ...]:
    """A component goes through all its stages at once. It can then free its memory, and a
    cluster is sent it only once."""
    deadline = min(deadline, Deadline.after(solver.max_seconds))
    first = solver.model.complete(first)
    components = [Component(np.arange(len(C)), first)]
    if solver.is_fast and solver.model.separable:
        if (variances := C.diagonal + first.diagonal).min() <= 0:
            constant = np.array([variances.argmin()])
            raise no_solution(
                solver.model, C, first, Unbounded(np.ones((1, 1)), constant), (), names
            )
        try:
            components = split(C, first)
        except TooDense:
            components = split(C := store_dense(C), first)
    budget = Budget(solver.tol, solver.max_iter, deadline, work=max_work)
    outcomes = _solve_all(Job(solver, C, stages_of, budget), components)

    solved = min(len(outcome.stages) for outcome in outcomes)
    stages = tuple(
        _join(first, components, [outcome.stages[k] for outcome in outcomes], solver.tol)
        for k in range(solved)
    )
    for component, (done, failure) in zip(components, outcomes, strict=True):
        if failure is not None and len(done) == solved:
            parts = [_weights_at(outcome, solved) for outcome in outcomes]
            weights, (_, found) = _join_weights(first, components, parts), failure
            proof = Unbounded(found.direction, component.variables[found.variables], found.parts)
            raise no_solution(solver.model, C, weights, proof, stages, names)
    return stages


def _solve_all(job: Job, components: list[Component]) -> list[Outcome]:
    """A component that outweighs the others has the cores to itself; the rest share them."""
    if len(components) == 1:
        return [_solve(job, components[0])]
    costs = np.array([len(part.variables) ** 2 * bool(part.n_pairs) for part in components])
    alone = (2 * costs > costs.sum()) | (costs == 0)
    alone |= costs[~alone].sum() < _LEAST_FOR_THREADS
    tasks = [(components[k],) for k in np.flatnonzero(~alone)]
    each = 8.0 * (DENSE_MATRICES + 1) * costs[~alone].max(initial=0)
    shared = iter(distribute(_solve, job, tasks, each=each) if tasks else ())
    return [
        _solve(job, c) if own else next(shared) for c, own in zip(components, alone, strict=True)
    ]


def _solve(job: Job, component: Component) -> Outcome:
    budget = replace(job.budget, share=len(component.variables) / len(job.C))
    solver, stages = job.solver.on(job.C, component, budget), []
    try:
        for stage in job.stages_of(solver, component.weights):
            stages.append(stage)
    except Unbounded as found:
        return Outcome(stages, (solver.weights, found.with_traceback(None)))
    return Outcome(stages)


def _weights_at(outcome: Outcome, k: int) -> Weights:
    if outcome.failure is not None and len(outcome.stages) == k:
        return outcome.failure[0]
    return outcome.stages[k].L


def _join(first: Weights, components: list[Component], parts: list[Stage], tol: float) -> Stage:
    if len(parts) == 1:
        return parts[0]
    blocks = [(c.variables, part.certificate) for c, part in zip(components, parts, strict=True)]
    certificate, diagonal = of_blocks(first.size, blocks), np.empty(first.size)
    psis = [part.psi for part in parts]
    for component, psi in zip(components, psis, strict=True):
        diagonal[component.variables] = psi.diagonal
    shortfalls = (part.status for part in parts if part.status is not Status.OPTIMAL)
    optimal = certificate.is_optimal(tol)
    return Stage(
        SparseSymmetric(diagonal, *_pairs(components, psis)),
        _join_weights(first, components, [part.L for part in parts]),
        certificate,
        status=Status.OPTIMAL if optimal else next(shortfalls, Status.INACCURATE),
        n_iter=max(part.n_iter for part in parts),
        seconds=sum(part.seconds for part in parts),
    )


def _join_weights(first: Weights, components: list[Component], parts: Sequence[Weights]) -> Weights:
    if len(parts) == 1:
        return parts[0]
    return Weights(first.size, first.base, *_pairs(components, parts))


def _pairs(
    components: list[Component], parts: Sequence[SparseSymmetric | Weights]
) -> tuple[Indices, Indices, Array]:
    both = list(zip(components, parts, strict=True))
    return (
        np.concatenate([component.variables[part.rows] for component, part in both]),
        np.concatenate([component.variables[part.cols] for component, part in both]),
        np.concatenate([part.values for part in parts]),
    )
