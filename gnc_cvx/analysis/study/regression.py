"""Weighted least squares on the covariates, with an intercept for each subject.

The intercepts need no columns. By the Frisch–Waugh–Lovell theorem, it is enough to centre both
sides of the regression within each subject.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.linalg import least_squares
from gnc_cvx.core.linalg.matrices import Array, Mask

from .rows import Study
from .variance import squared_sums


def coefficients(Y: Array, design: Array, study: Study) -> Array:
    """A column for each of Y's, from the rows that it has. With subjects, the constant's is 0."""
    if study.weights is None and study.subjects is None:
        return least_squares.coefficients(Y, design)
    B, absent = np.zeros((design.shape[1], Y.shape[1])), np.isnan(Y)
    if not _within(design, study).any():
        return B
    incomplete = absent.any(axis=0)
    for columns in (np.flatnonzero(~incomplete), *np.flatnonzero(incomplete)[:, None]):
        if len(columns) and len(rows := np.flatnonzero(~absent[:, columns[0]])):
            part, y = study.of_rows(rows), Y[np.ix_(rows, columns)]
            root = np.sqrt(part.row_weights)[:, None]
            both = root * (y - part.subject_means(y)), root * _within(design[rows], part)
            B[:, columns] = least_squares.coefficients(*both)
    return B


def fitted(Y: Array, design: Array, study: Study) -> Array:
    """What the covariates and the subjects' intercepts explain, in every cell."""
    explained = design @ coefficients(Y, design, study)
    return explained if study.subjects is None else explained + study.subject_means(Y - explained)


def residuals(Y: Array, design: Array, study: Study) -> Array:
    """`design` spans the constants. A column that is explained up to rounding comes out as zeros.

    A subject's only value in a column says nothing of the variation within subjects, so it comes
    out as missing.
    """
    centred = Y - np.nan_to_num(np.fmax.reduce(Y, initial=np.nan))  # an offset would cost digits
    left = centred - fitted(centred, design, study)
    size, before = (np.fmax.reduce(np.abs(X), initial=0.0) for X in (left, centred))
    left[:, size < 1e-11 * before] *= 0.0
    if study.subjects is not None and (absent := np.isnan(Y)).any():
        counts = Study(study.row_numbers).sums_by(study.subjects) @ (1.0 - absent)
        left[counts[study.subjects] < 2] = np.nan
    return left


def centring_attenuation(study: Study, present: Mask) -> Array:
    """The factor by which centring weakens each correlation, where values are missing.

    Each column is centred on the rows that it has, so two columns' means are of different rows. If
    a subject has m_i and m_j values, in m_ij shared rows, then each shared row's product has the
    expectation σ_ij·(1 − 1/m_i − 1/m_j + m_ij / (m_i·m_j)), and its square σ_ii·(1 − 1/m_i).
    """
    assert study.subjects is not None
    P, shares = present.astype(float), _shares_of_means(study, present)
    zeros = np.zeros((P.shape[1], P.shape[1]))
    squares = (P - shares).T @ P
    products = squares - P.T @ shares
    products += squared_sums(np.sqrt(shares), np.ones(len(P)), study.subjects, zeros)
    return _ratio(products, squares * squares.T)


def means_attenuation(study: Study, present: Mask) -> Array:
    """The same, if the covariance of the subjects' means is taken off that of all the rows.

    What is left of a covariance is then σ_ij·(1 − m_ij / (m_i·m_j)), for each of a subject's rows.
    """
    assert study.subjects is not None
    shares, sizes = _shares_of_means(study, present), np.bincount(study.subjects)[study.subjects]
    left = 1 - shares.T @ (sizes[:, None] * shares) / len(study)
    return _ratio(left, np.outer(left.diagonal(), left.diagonal()))


def _shares_of_means(study: Study, present: Mask) -> Array:
    """1/m for each value, where its subject has m values in that column; 0 if it is missing."""
    assert study.subjects is not None
    counts = Study(study.row_numbers).sums_by(study.subjects) @ present.astype(float)
    return present / np.maximum(counts[study.subjects], 1)


def _ratio(covariances: Array, products_of_variances: Array) -> Array:
    known = (covariances > 0) & (products_of_variances > 0)
    ratio = np.where(known, covariances, 1.0) / np.sqrt(np.where(known, products_of_variances, 1.0))
    np.fill_diagonal(ratio, 1.0)
    return (ratio + ratio.T) / 2


def n_terms(design: Array, study: Study) -> int:
    """The degrees of freedom that the regression takes, besides that of a mean."""
    return least_squares.rank(_within(design, study)) + study.n_subjects - 1


def _within(design: Array, study: Study) -> Array:
    """The design less its subjects' means. Its entries are at most about 1."""
    if study.subjects is None:
        return design
    centred = design - study.subject_means(design)
    return centred * (np.abs(centred).max(axis=0) > least_squares.RANK_TOLERANCE)
