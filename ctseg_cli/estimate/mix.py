"""The minimum-variance mix of unbiased estimators."""

from itertools import combinations_with_replacement

import numpy as np

from ..model.grids import Array
from .jackknife import deviations


def best_mix(base: Array, controls: list[Array], tiles: dict[int, Array], folds: int = 8) -> Array:
    """Samples of base − Σ w_p controls[p], where each control is the difference of two unbiased estimators.

    Weights fitted to the bins that they average would bias the mean and shrink the error bar. So each fold of the
    bins gets the weights that are best for the other folds. To steady them, neighbouring frequencies share their
    weights: `tiles` gives, for some axes (counted from the end), the index at which each tile starts. The values
    themselves are never smoothed.
    """
    bins = len(base) - 1
    count = len(controls)
    if bins < 8:
        return base
    noise = deviations(base)
    control_noise = [deviations(control) for control in controls]
    fold_starts = np.arange(folds) * bins // folds

    def covariance_outside_fold(first: Array, second: Array) -> Array:
        pooled = np.add.reduceat(first.conj() * second, fold_starts, axis=0)
        for axis, starts in tiles.items():
            pooled = np.add.reduceat(pooled, starts, axis=axis)
        return pooled.sum(axis=0) - pooled

    target = np.stack([covariance_outside_fold(control, noise) for control in control_noise], axis=-1)
    gram = np.empty((*target.shape, count), target.dtype)
    for q, p in combinations_with_replacement(range(count), 2):
        gram[..., p, q] = covariance_outside_fold(control_noise[p], control_noise[q])
        gram[..., q, p] = gram[..., p, q].conj()
    # The ridge tames controls that repeat each other, and silences those that are only rounding noise.
    floor = 1e-8 * np.abs(covariance_outside_fold(noise, noise))[..., None] + 1e-200
    scale = np.sqrt(np.abs(np.einsum("...pp->...p", gram)) * (1 + 1e-4) + floor)
    gram = np.where(np.eye(count, dtype=bool), 1, gram / scale[..., None] / scale[..., None, :])
    weights = np.linalg.solve(np.nan_to_num(gram), np.nan_to_num(target / scale)[..., None])[..., 0] / scale

    for p in range(count):
        weight = weights[..., p]
        for axis, starts in (tiles | {0: fold_starts}).items():
            weight = np.repeat(weight, np.diff(starts, append=noise.shape[axis]), axis=axis)
        noise -= weight * (controls[p][0] + control_noise[p])
    shift = noise.mean(axis=0, keepdims=True)
    return base[0] + shift - np.concatenate([np.zeros_like(shift), noise - shift]) / (bins - 1)


def growing_tiles(length: int) -> Array:
    """Tiles that start as single frequencies and grow by a fifth each."""
    starts = [0]
    while (following := starts[-1] + 1 + starts[-1] // 5) < length:
        starts.append(following)
    return np.array(starts)
