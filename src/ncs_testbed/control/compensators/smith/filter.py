"""The Smith predictor's filter F(z) = Σ N_q / (z − α)^q, from linear conditions on modes.

Let the modes to be removed obey σ⁺ = Λ σ, and show in the measurement as C σ and in the output to
be predicted as E σ. They vanish from the predictor exactly when

    Σ_q N_q C (Λ − α)^(p − q) = E (Λ − α)^p.
"""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array

# Past this order a single row differentiates its measurement too often to be of use.
_HIGHEST_DIAGONAL_ORDER = 4
HIGHEST_ORDER = 8
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Modes:
    Lambda: Array
    C: Array
    E: Array

    def seen_by(self, row: int) -> "Modes | None":
        """The part that one measurement sees, or None if its prediction needs more than that."""
        centred = self.Lambda - np.trace(self.Lambda) / len(self.Lambda) * np.eye(len(self.Lambda))
        basis = np.zeros((0, len(self.Lambda)))
        vector, scale = self.C[row], np.linalg.norm(self.C, 2)
        while len(basis) < len(self.Lambda):
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            if np.linalg.norm(vector) <= 1e-9 * scale:
                break
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            vector, scale = basis[-1] @ centred, np.linalg.norm(centred, 2) + 1e-6
        target = self.E[row : row + 1]
        if np.abs(target - target @ basis.T @ basis).max() > _TOLERANCE * np.abs(self.E).max():
            return None
        return Modes(
            basis @ self.Lambda @ basis.T, self.C[row : row + 1] @ basis.T, target @ basis.T
        )

    def solve(self, alpha: float, order: int, biproper: bool = True) -> Array | None:
        """The smallest coefficients N_0 … N_order that remove the modes, or None."""
        rows, size = self.C.shape
        coefficients = np.zeros((order + 1, rows, rows))
        if size == 0:
            return coefficients
        shifted = self.Lambda - alpha * np.eye(size)
        powers = [np.linalg.matrix_power(shifted, order - term) for term in range(order + 1)]
        first = 0 if biproper else 1
        known = np.vstack([self.C @ power for power in powers[first:]])
        wanted = self.E @ powers[0]
        scale = np.maximum(np.linalg.norm(known, axis=0), 1e-300)
        solution = np.linalg.lstsq((known / scale).T, (wanted / scale).T, rcond=1e-13)[0].T
        if np.abs(solution @ known - wanted).max() > _TOLERANCE * max(np.abs(self.E).max(), 1e-9):
            return None
        coefficients[first:] = solution.reshape(rows, -1, rows).swapaxes(0, 1)
        return coefficients


def diagonal(rows: list[Array]) -> Array:
    """Join one filter (order + 1, 1, 1) a row."""
    coefficients = np.zeros((max(map(len, rows)), len(rows), len(rows)))
    for index, row in enumerate(rows):
        coefficients[: len(row), index, index] = row[:, 0, 0]
    return coefficients


def lowest_order_filter(modes: Modes, alpha: float) -> Array | None:
    """A biproper filter: diagonal if one of low order exists, else a full matrix."""
    rows = []
    for row in range(len(modes.C)):
        seen = modes.seen_by(row)
        if seen is None or len(seen.Lambda) > _HIGHEST_DIAGONAL_ORDER + 1:
            break
        # A row that sees no lasting mode passes its error on as it is.
        order = len(seen.Lambda) - 1
        coefficients = seen.solve(alpha, order) if order >= 0 else np.ones((1, 1, 1))
        if coefficients is None:
            break
        rows.append(coefficients)
    else:
        return diagonal(rows)
    candidates = (modes.solve(alpha, order) for order in range(HIGHEST_ORDER + 1))
    return next((found for found in candidates if found is not None), None)
