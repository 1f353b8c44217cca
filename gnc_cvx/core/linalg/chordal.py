"""W = Ψ⁻¹ and the Hessian of −log det Ψ, computed only on the pattern of Ψ = LDLᵀ.

Let column v of L have the values l in the rows N below its diagonal. The pattern includes all of
N × N, so N is called the column's clique. From the last column back, Takahashi's recurrence is

    W_Nv = −W_NN l,    W_vv = 1/D_v − lᵀW_Nv.

Its derivative is the Hessian. Solved for l and D instead, it gives the Hessian's exact inverse on
the pattern, which preconditions any part of that pattern.

The kernels store every matrix as one vector in the layout of `Pattern`: a column's rows N are at
`top:diag`, and its diagonal entry is at `diag`. `ldl` has L, with D on the diagonal.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gnc_cvx.base.compiled import kernel

from .factor import Factor
from .matrices import Array, Indices, Mask
from .pattern import Pattern


class ChordalCurvature:
    """The Hessian of −log det at a factorised Ψ. Vectors hold the factor's entries at `places`."""

    def __init__(self, factor: Factor, places: Indices) -> None:
        pattern = factor.pattern
        assert isinstance(pattern, Pattern)
        self.ldl = factor.values
        self.below = pattern.below
        self.places = places
        self.layout = pattern.start, pattern.first_slot, pattern.slots
        self.W_on_pattern = np.zeros(len(self.ldl))
        _selected_inverse(*self.layout, self.ldl, self.W_on_pattern)
        self.cost = 4.0 * len(pattern.slots) + 20.0 * len(self.ldl)

    @property
    def W(self) -> Array:
        """W = Ψ⁻¹ at `places`."""
        return self.W_on_pattern[self.places]

    def keep(self, entries: Mask) -> None:
        """Restrict `places`, and so all later vectors, to the marked entries."""
        self.places = self.places[entries]

    def hessian(self, D: Array) -> Array:
        """WDW at `places`. It is −dW, the derivative of −Ψ⁻¹ in the direction dΨ = D."""
        d_ldl = self._scatter(D)
        dW = np.zeros(len(self.ldl))
        _factor_derivative(*self.layout, self.ldl, d_ldl)
        _inverse_derivative(*self.layout, self.ldl, d_ldl, self.W_on_pattern, dW)
        return -dW[self.places]

    def precondition(self, R: Array) -> Array:
        """Solve WDW = R on the whole pattern, with R zero off `places`. Return D at `places`."""
        dW = self._scatter(R)
        dpsi, dl = np.zeros((2, len(self.ldl)))
        _completion_derivative(
            *self.layout, self.ldl, self.W_on_pattern, self.clique_factors, dW, dpsi, dl
        )
        return -dpsi[self.places]

    @cached_property
    def clique_factors(self) -> Array:
        """The Cholesky factor of W on each column's clique, with an entry for each slot."""
        _, _, slots = self.layout
        factors = np.empty(len(slots))
        _clique_factors(*self.layout, self.below, self.W_on_pattern, factors)
        return factors

    def _scatter(self, entries: Array) -> Array:
        """A vector over the whole pattern, with `entries` at `places` and zeros elsewhere."""
        values = np.zeros(len(self.ldl))
        values[self.places] = entries
        return values


@kernel
def _subtract_product(
    slots: np.ndarray, t: int, A: Array, x: Array, top: int, diag: int, out: Array
) -> None:
    """out[top:diag] −= A_NN·x[top:diag], in place.

    N is the set of rows below the diagonal in one column of a sparse Cholesky factor, and the
    vectors x and `out` store that column's entries at `top:diag`. A is a symmetric matrix, stored
    as a vector.
    `slots[t:]` lists where A stores the lower triangle of A_NN, row by row.
    """
    for a in range(np.uint64(top), np.uint64(diag)):
        total, xa = 0.0, x[a]
        for b in range(np.uint64(top), a):
            entry = A[slots[np.uint64(t)]]
            total += entry * x[b]
            out[b] -= entry * xa
            t += 1
        out[a] -= total + A[slots[np.uint64(t)]] * xa
        t += 1


@kernel
def _add_outer(
    slots: np.ndarray, t: int, x: Array, y: Array, top: int, diag: int, scale: float, A: Array
) -> None:
    """A_NN += scale·(xyᵀ + yxᵀ), in place, for x[top:diag], y[top:diag] and a column's clique N.

    A is symmetric. `slots[t:]` lists where A stores the lower triangle of A_NN, row by row.
    """
    for a in range(np.uint64(top), np.uint64(diag)):
        xa, ya = scale * x[a], scale * y[a]
        for b in range(np.uint64(top), a + np.uint64(1)):
            A[slots[np.uint64(t)]] += xa * y[b] + ya * x[b]
            t += 1


@kernel
def _selected_inverse(
    start: Indices, first_slot: Indices, slots: np.ndarray, ldl: Array, W: Array
) -> None:
    """Fill W, which must be zero, with Ψ⁻¹ on the pattern of the factor `ldl` of Ψ = LDLᵀ.

    This is Takahashi's recurrence. From the last column v back, where L has the values l in the
    rows N: W_Nv = −W_NN l, and W_vv = 1/D_v − lᵀW_Nv. The first three arrays are `Pattern`'s.
    """
    for v in range(len(start) - 2, -1, -1):
        top, diag = start[v], start[v + 1] - 1
        _subtract_product(slots, first_slot[v], W, ldl, top, diag, W)
        W[diag] = 1 / ldl[diag]
        for a in range(np.uint64(top), np.uint64(diag)):
            W[diag] -= ldl[a] * W[a]


@kernel
def _factor_derivative(
    start: Indices, first_slot: Indices, slots: np.ndarray, ldl: Array, d_ldl: Array
) -> None:
    """Overwrite `d_ldl`, a change dΨ, with the derivative (dL, dD) of the factor `ldl` along it.

    Eliminating a column with pivot D and entries c = D·l subtracts D·llᵀ from its clique. The
    derivative of that term is lyᵀ + ylᵀ with y = dc − l·dD/2, and dl = (dc − l·dD)/D.
    """
    for v in range(len(start) - 1):
        top, diag = start[v], start[v + 1] - 1
        for a in range(np.uint64(top), np.uint64(diag)):
            d_ldl[a] -= ldl[a] * d_ldl[diag] / 2
        _add_outer(slots, first_slot[v], ldl, d_ldl, top, diag, -1.0, d_ldl)
        for a in range(np.uint64(top), np.uint64(diag)):
            d_ldl[a] = (d_ldl[a] - ldl[a] * d_ldl[diag] / 2) / ldl[diag]


@kernel
def _inverse_derivative(
    start: Indices,
    first_slot: Indices,
    slots: np.ndarray,
    ldl: Array,
    d_ldl: Array,
    W: Array,
    dW: Array,
) -> None:
    """Fill dW, which must be zero, with the derivative of W = Ψ⁻¹ on the pattern.

    `ldl` is Ψ's factor, and `d_ldl` is its derivative. From the last column v back, where L has the
    values l in the rows N, the derivative of Takahashi's recurrence is

        dW_Nv = −dW_NN l − W_NN dl,    dW_vv = −dD_v/D_v² − dlᵀW_Nv − lᵀdW_Nv.
    """
    for v in range(len(start) - 2, -1, -1):
        top, diag = start[v], start[v + 1] - 1
        _subtract_product(slots, first_slot[v], dW, ldl, top, diag, dW)
        _subtract_product(slots, first_slot[v], W, d_ldl, top, diag, dW)
        dW[diag] = -d_ldl[diag] / ldl[diag] ** 2
        for a in range(np.uint64(top), np.uint64(diag)):
            dW[diag] -= d_ldl[a] * W[a] + ldl[a] * dW[a]


@kernel
def _clique_factors(
    start: Indices, first_slot: Indices, slots: np.ndarray, below: np.ndarray, W: Array, F: Array
) -> None:
    """Overwrite F with the Cholesky factor of W_NN, for the clique N of each column v.

    v's factor is packed by rows from F[first_slot[v]], with the reciprocals of its diagonal. Where
    N begins with the same variables as the clique of v's parent, those rows are copied from there.
    """
    for v in range(len(start) - 2, -1, -1):
        top, t = start[v], first_slot[v]
        m = start[v + 1] - 1 - start[v]  # the size of the clique
        parent = below[top + max(m - 1, 0)]  # its lowest variable, or v itself if it is empty
        n_shared = 0
        while n_shared < m - 1 and below[top + n_shared] == below[start[parent] + n_shared]:
            n_shared += 1
        for k in range(n_shared * (n_shared + 1) // 2):
            F[t + k] = F[first_slot[parent] + k]
        for a in range(n_shared, m):
            row_a = t + a * (a + 1) // 2
            for b in range(a + 1):
                row_b = t + b * (b + 1) // 2
                total = W[slots[row_a + b]]
                for k in range(b):
                    total -= F[row_a + k] * F[row_b + k]
                floor = 1e-15 * W[slots[row_a + a]]  # rounding could make a pivot negative
                F[row_a + b] = total * F[row_b + b] if b < a else 1 / math.sqrt(max(total, floor))


@kernel
def _solve_clique(F: Array, t: int, top: int, diag: int, x: Array) -> None:
    """Overwrite x[top:diag] with W_NN⁻¹ times it, by forward and then back substitution.

    F[t:] has the Cholesky factor of W_NN, packed by rows, with the reciprocals of its diagonal.
    """
    for a in range(np.uint64(top), np.uint64(diag)):
        total = x[a]
        for b in range(np.uint64(top), a):
            total -= F[np.uint64(t)] * x[b]
            t += 1
        x[a] = total * F[np.uint64(t)]
        t += 1
    for a in range(diag - 1, top - 1, -1):
        x[a] = xa = x[a] * F[t - 1]
        t -= a - top + 1
        for b in range(a - top):
            x[np.uint64(top + b)] -= F[np.uint64(t + b)] * xa


@kernel
def _completion_derivative(
    start: Indices, first_slot: Indices, slots: np.ndarray, ldl: Array, W: Array, F: Array,
    dW: Array, dpsi: Array, dl: Array,
) -> None:  # fmt: skip
    """Fill `dpsi`, which must be zero, with the dΨ that changes W = Ψ⁻¹ by dW on the pattern.

    Column v of the factor `ldl` has the pivot D, and the values l in the rows N. They satisfy
    l = −W_NN⁻¹W_Nv and 1/D = W_vv + lᵀW_Nv, so

        dl = −W_NN⁻¹(dW_Nv + dW_NN l),    dD = −D²(dW_vv + dlᵀW_Nv + lᵀdW_Nv).

    The column contributes D·(1, l)(1, l)ᵀ to Ψ, and we add that term's derivative to `dpsi`.
    F holds the Cholesky factors of the W_NN, and `dl` is scratch space.
    """
    for v in range(len(start) - 1):
        top, diag, t = start[v], start[v + 1] - 1, first_slot[v]
        for a in range(np.uint64(top), np.uint64(diag)):
            dl[a] = -dW[a]
        _subtract_product(slots, t, dW, ldl, top, diag, dl)
        _solve_clique(F, t, top, diag, dl)
        total = dW[diag]
        for a in range(np.uint64(top), np.uint64(diag)):
            total += dl[a] * W[a] + ldl[a] * dW[a]
        d_pivot = -total * ldl[diag] ** 2
        dpsi[diag] += d_pivot
        for a in range(np.uint64(top), np.uint64(diag)):
            dpsi[a] += ldl[diag] * dl[a] + d_pivot * ldl[a]
            dl[a] = ldl[diag] * dl[a] + d_pivot * ldl[a] / 2  # y, with d(D·llᵀ) = lyᵀ + ylᵀ
        _add_outer(slots, t, ldl, dl, top, diag, 1.0, dpsi)
