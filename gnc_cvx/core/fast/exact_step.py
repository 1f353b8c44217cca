"""The step of proximal Newton by factorisation: an active-set method for its quadratic program.

The program is  min rᵀs + ½ sᵀHs,  where no penalised entry of x + s may have the wrong sign.
Newton's method is affine invariant, so with exact steps their number hardly depends on Ψ's
conditioning. That is lost if the signs are only guessed, as collinear variables make them be.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.core.linalg.matrices import Array, Indices, Mask
from gnc_cvx.core.stage import Budget

from .hessian import Inverse, Kronecker, submatrix
from .quadratic_model import Face

# A pivot moves one entry to zero or away from it. A factorisation costs about as much as this many.
_PIVOTS_PER_FACTOR = 30

# A pivot's cost is cubic in the number of entries that have changed sides, so a step ends at these
# limits. It still lowers the model, and the next step continues from there.
_MAX_EXCHANGED = 300
_MAX_PIVOTS = 1000

# The zeros are left as they are once freeing them would add only this share to the step's gain.
_NEGLIGIBLE = 1e-2

# Linear systems are solved for this many right-hand sides at once, which BLAS does far faster.
_BATCH = 32


def exact_step(
    face: Face, hessian: Kronecker, invert: Callable[[Face], Inverse], budget: Budget
) -> Array:
    """The step that minimises the quadratic model on the face, and keeps the face's signs.

    `invert(part)` gives the inverse of `hessian` on a part of the face.
    """
    support = (face.x != 0) | (face.sign == 0)
    tableau = _Tableau(face, support, hessian, invert, budget)
    if len(entering := tableau.entering_together()) > _PIVOTS_PER_FACTOR:
        support[entering] = True
        tableau = _Tableau(face, support, hessian, invert, budget)
    return _follow_downhill(face, tableau, budget)


class _Tableau:
    """The linear relation g = r + Hs between the step and the model's gradient, partly inverted.

    Let B be the entries in `basic`, and N the others, which are zero. The inputs are g_B and s_N,
    and the outputs are s_B and −g_N. Then outputs = `origin` + T·inputs, for the symmetric matrix

        T = [ H_BB⁻¹         −H_BB⁻¹·H_BN             ]
            [ −H_NB·H_BB⁻¹   H_NB·H_BB⁻¹·H_BN − H_NN  ].

    `origin` is therefore the Newton step on B. The columns of T for B are computed when needed.
    """

    def __init__(
        self,
        face: Face,
        basic: Mask,
        hessian: Kronecker,
        invert: Callable[[Face], Inverse],
        budget: Budget,
    ) -> None:
        self.face, self.basic = face, basic.copy()
        self.B, self.N = B, N = np.flatnonzero(basic), np.flatnonzero(~basic)
        self.inverse = invert(face.where(basic))
        on_B, on_N = (face.rows[B], face.cols[B]), (face.rows[N], face.cols[N])
        budget.charge(len(B) * len(N) * (30 + len(N) / 10))
        self.H_NB, r = submatrix(hessian, on_N, on_B), face.multiplicity * face.gradient
        outputs = self._outputs(-np.vstack((r[B], self.H_NB)))
        outputs[:, N] -= np.vstack((r[N], submatrix(hessian, on_N, on_N)))
        self.origin, self.T_NN = outputs[0], outputs[1:, N]
        self.columns = dict(zip(N.tolist(), outputs[1:], strict=True))
        self.exchanged: list[int] = []  # entries of B that are held at zero, and of N that are free
        self.exchanged_columns = np.empty((min(len(basic), _MAX_EXCHANGED), len(basic)))
        # Along entry k, with the rest of B at its best, the model has this curvature.
        self.curvature = np.ones(len(basic))
        self.curvature[N] = -self.T_NN.diagonal()

    def _outputs(self, gradients: Array) -> Array:
        """The rows (s_B, −H_NB·s_B), where H_BB·s_B is the matching row of `gradients`."""
        outputs = np.empty((len(gradients), len(self.basic)))
        outputs[:, self.B] = steps = self.inverse(gradients.T).T
        outputs[:, self.N] = -steps @ self.H_NB.T
        return outputs

    def fetch(self, entries: Indices) -> None:
        """Compute the column of the first of `entries`, and with it those of the next few."""
        if entries[0] not in self.columns:
            missing = [k for k in entries.tolist() if k not in self.columns][:_BATCH]
            unit_vectors = np.equal.outer(missing, self.B).astype(float)
            for k, column in zip(missing, self._outputs(unit_vectors), strict=True):
                self.columns[k], self.curvature[k] = column, 1 / column[k]

    def entering_together(self) -> Indices:
        """Zeros that can all leave zero at once, each with its right sign.

        Where the variables are not collinear, these are most of the zeros on the face.
        """
        kept = np.arange(len(self.N))
        while len(kept) > _PIVOTS_PER_FACTOR:
            entries = self.N[kept]
            _, step, failed = lapack.dposv(-self.T_NN[np.ix_(kept, kept)], self.origin[entries])
            is_right = self.face.sign[entries] * step > 0
            if failed or is_right.all():
                return entries[:0] if failed else entries
            kept = kept[is_right]
        return self.N[kept]

    def exchange(self, k: int) -> None:
        """Add entry k to `exchanged`, or take it out. Its column must have been fetched."""
        entries, columns = self.exchanged, self.exchanged_columns
        if k in entries:
            place = entries.index(k)
            entries[place], columns[place] = entries[-1], columns[len(entries) - 1]
            entries.pop()
        else:
            columns[len(entries)] = self.columns[k]
            entries.append(k)

    def minimise(self) -> tuple[Array, Array] | None:
        """The step s that minimises the model, and the gradient g there; None if rounding fails.

        For an exchanged entry of either kind, the output must be −x, and the input is unknown.
        """
        inputs, outputs = np.zeros(len(self.basic)), self.origin
        if len(entries := np.array(self.exchanged)):
            T = self.exchanged_columns[: len(entries)]
            square, wanted = T.take(entries, axis=1), -(self.face.x + self.origin)[entries]
            scale = np.abs(square.diagonal()) ** -0.5
            *_, solution, failed = lapack.dgesv(square * np.outer(scale, scale), wanted * scale)
            if failed or not np.isfinite(solution).all():
                return None
            inputs[entries] = solution * scale
            outputs = outputs + inputs[entries] @ T
        return np.where(self.basic, outputs, inputs), np.where(self.basic, inputs, -outputs)


def _follow_downhill(face: Face, tableau: _Tableau, budget: Budget) -> Array:
    """The primal active-set method, from the step s = 0.

    It moves towards the model's minimiser, and holds at zero the first entry that would change
    sign. Once at that minimiser, it frees the zero that the gradient pulls at most strongly.
    """
    x, sign = face.x, face.sign
    step, is_held = np.zeros(len(x)), ~tableau.basic
    may_enter, entered = np.ones(len(x), bool), -1
    for _ in range(_MAX_PIVOTS):
        n_exchanged = len(tableau.exchanged)
        budget.charge(n_exchanged**3 / 15 + (n_exchanged + 20) * len(x) + 1e5)
        if n_exchanged == _MAX_EXCHANGED or (found := tableau.minimise()) is None:
            break
        target, gradient = np.where(is_held, -x, found[0]), found[1]
        crossing = np.flatnonzero(sign * (x + target) < 0)
        if len(crossing):
            lengths = (x + step)[crossing] / (step - target)[crossing]
            nearest_first = crossing[lengths.argsort()]
            tableau.fetch(nearest_first)
            k, length = int(nearest_first[0]), max(float(lengths.min()), 0.0)
            step += length * (target - step)
            step[k] = -x[k]
            # Only rounding can turn back the entry that has just entered, and it would cycle.
            may_enter[k] = k != entered or length > 0
        else:
            step = target
            pulled = np.flatnonzero(is_held & may_enter & (sign * gradient < 0))
            pulled = pulled[tableau.curvature[pulled] > 0]
            gains = gradient[pulled] ** 2 / tableau.curvature[pulled]
            if gains.sum() <= _NEGLIGIBLE * abs(face.slope(step)):
                break
            entered = k = int(pulled[gains.argmax()])
        is_held[k] = not is_held[k]
        tableau.exchange(k)
    return step
