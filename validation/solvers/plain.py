"""A short proximal Newton solver, with the faults of real solvers planted inside it.

`Plain()` is correct. `Plain(name)` has that one fault; `faults.IN_PLAIN` lists them.
"""

from __future__ import annotations

import numba
import numpy as np


@numba.njit(cache=True)
def newton_direction(
    G: np.ndarray, W: np.ndarray, L: np.ndarray, psi: np.ndarray, pairs: np.ndarray, passes: int
) -> np.ndarray:
    """Coordinate descent on <G, D> + ½ tr(WDWD) + Σ L|Ψ + D|; U is DW."""
    D, U = np.zeros_like(W), np.zeros_like(W)
    first = 0.0
    for number in range(passes):
        largest = 0.0
        for i, j in pairs:
            a = W[i, j] ** 2 + (W[i, i] * W[j, j] if i != j else 0.0)
            b, c = G[i, j], psi[i, j] + D[i, j]
            for k in range(len(W)):
                b += W[i, k] * U[k, j]
            z = c - b / a
            move = np.sign(z) * max(abs(z) - L[i, j] / a, 0.0) - c
            if move != 0:
                D[i, j] = D[j, i] = D[i, j] + move
                for k in range(len(W)):
                    U[i, k] += move * W[j, k]
                    U[j, k] += move * W[i, k] * (i != j)
                largest = max(largest, abs(move))
        first = largest if number == 0 else first
        if largest <= 1e-3 * first:
            break
    return D


def refined(
    G: np.ndarray, W: np.ndarray, L: np.ndarray, psi: np.ndarray, D: np.ndarray
) -> np.ndarray:
    """A better D, for an ill-conditioned W, on which coordinate descent hardly moves.

    With the signs of Ψ + D fixed, the quadratic model has its minimum where a linear system says.
    D moves towards it. If an entry reaches zero on the way, it stays there, and the rest go on.
    """
    X = psi + D
    while (support := np.triu(X != 0)).sum() <= 600:
        i, j = np.nonzero(support)
        x = X[i, j]
        gradient = (G + W @ (X - psi) @ W)[i, j] + L[i, j] * np.sign(x)
        H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
        move = -np.linalg.solve(H, gradient) * np.where(i == j, 2, 1)
        crosses = (L[i, j] > 0) & (x * (x + move) < 0)
        lengths = np.divide(-x, move, out=np.ones(len(x)), where=crosses)
        length = lengths.min()
        X[i, j] = X[j, i] = np.where(crosses & (lengths == length), 0.0, x + length * move)
        if not crosses.any():
            break
    return X - psi


def objective(C: np.ndarray, L: np.ndarray, psi: np.ndarray) -> float:
    try:
        log_det = 2 * np.log(np.linalg.cholesky(psi).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    return np.vdot(C, psi) - log_det + L[psi != 0] @ np.abs(psi[psi != 0])


class Plain:
    def __init__(self, fault: str = "") -> None:
        self.fault, self.kept = fault, {}

    def __call__(self, C: np.ndarray, L: np.ndarray) -> np.ndarray:
        L = self.read_weights(L, C)
        C = self.read_matrix(C)
        scale = (C.diagonal() + L.diagonal()) ** -0.5
        units = np.outer(scale, scale)
        C, L = C * units, L if self.fault == "weights not rescaled with C" else L * units
        psi = self.minimise(C, L, self.allowed(C, L), units)
        return self.returned(psi if self.fault == "answer not scaled back" else psi * units)

    def read_weights(self, L: np.ndarray, C: np.ndarray) -> np.ndarray:
        eye = np.eye(len(L), dtype=bool)
        usual = L[~eye & np.isfinite(L)].max(initial=0.0)
        match self.fault:
            case "each edge counted once":
                return L / 2
            case "each edge counted four times":
                return L * 2
            case "weights times 0.9":
                return L * 0.9
            case "diagonal penalised":
                return np.where(eye, usual, L)
            case "diagonal weights ignored":
                return np.where(eye, 0.0, L)
            case "largest weight used everywhere":
                return np.where(eye, 0.0, usual)
            case "weight 0 read as the default":
                return np.where(~eye & (L == 0), usual or 0.1, L)
            case "infinity read as 0":
                return np.where(np.isinf(L), 0.0, L)
            case "infinity capped at 0.5":
                return np.where(np.isinf(L), 0.5, L)
            case "weights rounded to two decimals":
                return L.round(2)
            case "weights kept while C is unchanged":
                if self.kept.get("key") != C.tobytes():
                    self.kept = {"key": C.tobytes(), "L": L}
                return self.kept["L"]
        return L

    def read_matrix(self, C: np.ndarray) -> np.ndarray:
        match self.fault:
            case "a ridge added to C":
                return C + 1e-3 * np.eye(len(C))
            case "C projected to be semidefinite":
                values, Q = np.linalg.eigh(C)
                return (Q * np.maximum(values, 0)) @ Q.T
            case "C with divisor n − 1":
                return C * 200 / 199
            case "signs of C dropped":
                return np.abs(C)
            case "C in half precision":
                return C.astype(np.float16).astype(float)
            case "C kept while its shape is unchanged":
                if self.kept.get("key") != C.shape:
                    self.kept = {"key": C.shape, "C": C}
                return self.kept["C"]
        return C

    def allowed(self, C: np.ndarray, L: np.ndarray) -> np.ndarray:
        """The pairs that the solver ever looks at."""
        d = len(C)
        later = np.maximum.outer(np.arange(d), np.arange(d))
        match self.fault:
            case "edges only where |C| > L":
                return np.abs(C) > L
            case "components found at twice the weight":
                return np.linalg.matrix_power(1.0 * (np.abs(C) > 2 * L) + np.eye(d), 64) > 0
            case "remainder past tiles of 32 forgotten":
                return later < (d // 32 * 32 or d)
            case "remainder past tiles of 128 forgotten":
                return later < (d // 128 * 128 or d)
            case "last full tile of 64 forgotten":
                return later < (d if d % 64 else d - 64)
            case "remainder past vectors of 8 forgotten":
                return later < (d // 8 * 8 or d)
            case "last variable skipped":
                return later < d - 1
            case "adjacency in one 64-bit word":
                return later < 64
            case "indices in one byte":
                return later < 256
            case "flat indices in 16 signed bits":
                return np.arange(d * d).reshape(d, d) < 2**15
            case "support kept while the shape is unchanged" if self.kept.get("key") == d:
                return self.kept["support"]
        return np.ones((d, d), bool)

    def free(self, psi: np.ndarray, G: np.ndarray, L: np.ndarray) -> np.ndarray:
        excess = np.abs(G) - L
        free = (psi != 0) | (excess > (1e-3 if self.fault == "entry needs a margin" else 0))
        urgency = np.where(psi != 0, np.inf, excess)
        match self.fault:
            case "only 32 neighbours" | "only 128 neighbours":
                kept = (-urgency).argsort(axis=1).argsort(axis=1) <= int(self.fault.split()[1])
                free &= kept & kept.T
            case "room for 2,048 edges":
                upper = np.triu(free)
                upper.flat[np.argsort(-np.where(upper, urgency, -1), None)[2048 + len(G) :]] = 0
                free = upper | upper.T
        return free

    def minimise(
        self, C: np.ndarray, L: np.ndarray, allowed: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        psi, allowed = np.eye(len(C)), allowed | np.eye(len(C), dtype=bool)
        limits = {"three steps": 3, "six steps": 6, "twelve steps": 12, "two inner passes": 60}
        tol = 1e-2 if self.fault == "a loose tolerance" else 1e-8
        for step in range(limits.get(self.fault, 500)):
            G = C - (W := np.linalg.inv(psi))
            free = np.triu(self.free(psi, G, L) & allowed)
            R = np.abs(G + np.where(free, L, 0) * np.where(psi != 0, np.sign(psi), -np.sign(G)))
            if self.fault == "tolerance in the units of C":
                R = R / units * tol / 1e-6
            if R[free].max() < tol:
                break
            passes = 2 if self.fault == "two inner passes" else max(20, 10**5 // free.sum())
            D = newton_direction(G, (W + W.T) / 2, L, psi, np.argwhere(free), passes)
            if step >= 8 and self.fault != "two inner passes":
                D = refined(G, (W + W.T) / 2, L, psi, D)
            before = objective(C, L, psi) + 1e-12 * psi.trace()
            lengths = (t for t in 0.5 ** np.arange(40) if objective(C, L, psi + t * D) < before)
            psi = psi + next(lengths, 0.0) * D
            if psi.max() > 1e6:
                raise ArithmeticError("The problem has no solution.")
            if step == 499:
                raise ArithmeticError("It did not converge.")
        if self.fault == "support kept while the shape is unchanged":
            self.kept = {"key": len(C), "support": psi != 0}
        return psi

    def returned(self, psi: np.ndarray) -> np.ndarray:
        match self.fault:
            case "covariance returned":
                return np.linalg.inv(psi)
            case "answer times n / (n − 1)":
                return psi * 200 / 199
            case "one triangle returned":
                return np.triu(psi)
            case "signs of partial correlations":
                return 2 * np.diag(psi.diagonal()) - psi
            case "entries under 0.001 set to zero":
                return np.where(np.abs(psi) < 1e-3, 0.0, psi)
            case "printed to three decimals":
                return psi.round(3)
            case "variables left sorted by degree":
                order = np.argsort(-np.count_nonzero(psi, axis=0), kind="stable")
                return psi[np.ix_(order, order)]
            case "a buffer of 100 overflows" if len(psi) > 100:
                raise IndexError("index 100 is out of bounds")
        return psi
