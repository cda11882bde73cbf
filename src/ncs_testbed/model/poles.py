"""Poles that feedback cannot move."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.scaling import reached_sizes


def unreachable_pole(Phi: Array, Gamma: Array) -> complex | None:
    """A pole that does not decay and that the inputs cannot move, if there is one.

    With the transposes and Cᵀ for Γ, it is one that the sensors cannot see.
    """
    units = reached_sizes(Phi, Gamma)
    Phi, Gamma = Phi * units / units[:, None], Gamma / units[:, None]
    # Shifting and scaling keep the reachable subspace, and make it clear at any period.
    shifted = Phi - np.eye(len(Phi))
    shifted = shifted / (np.linalg.norm(shifted, 2) + 1e-300)
    lengths = np.linalg.norm(Gamma, axis=0)
    rest, new = np.eye(len(Phi)), Gamma[:, lengths > 0] / lengths[lengths > 0]
    while rest.size and new.size:
        directions, sizes, _ = np.linalg.svd(rest.T @ new)
        rank = int((sizes > 1e-10).sum())
        new, rest = shifted @ rest @ directions[:, :rank], rest @ directions[:, rank:]
    poles = np.linalg.eigvals(rest.T @ Phi @ rest)
    lasting = poles[np.abs(poles) > 1 - 1e-9]
    return complex(lasting[np.abs(lasting).argmax()]) if lasting.size else None


def in_s_plane(pole: complex, period: float) -> str:
    s = np.round(np.log(pole) / period, 9) + 0.0
    return f"s = {s.real:.4g}" + (f" ± {abs(s.imag):.4g}j" if s.imag else "")
