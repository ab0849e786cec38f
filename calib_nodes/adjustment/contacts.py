"""Estimates the noise of the landmark-on-plane constraints, for each kind of contact."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.factors.landmark_on_plane import Contacts
from calib_nodes.geometry.groups import sums

# Candidates for the relief: the σ of one kind of contact's plane distances about their mean.
RELIEFS_M = np.geomspace(0.002, 0.1, 12)
STUDENT_DEGREES = 3


def contact_sigmas_m(
    contacts: Contacts, gaps_m: Array, by_landmark: Array, covariances: Array
) -> tuple[Array, Array]:
    """For each contact, the relief of its kind and its own σ, which is larger for an outlier.

    A contact is judged by `gaps_m`, the distance from the plane at which the image observations
    alone place the landmark. Its residual after the solve would be small even for a wrong contact.
    `by_landmark` (n, 3) is the gap's Jacobian, and `covariances` (n, 3, 3) are the landmarks'.
    """
    other, gains = contacts.partners, np.einsum("nij,nj->ni", covariances, by_landmark)
    variances = np.einsum("ni,ni->n", gains, by_landmark)
    shared = np.einsum("ni,ni->n", gains, by_landmark[other]) * (other != np.arange(len(other)))

    def given_partner(reliefs_m: Array) -> tuple[Array, Array]:
        total = variances + reliefs_m**2
        gain = shared / total[..., other]
        return (gaps_m - gain * gaps_m[other]) ** 2, total - gain * shared

    # The likelihood is Student's t, because some landmarks are not on their planes at all.
    squares, expected = given_partner(RELIEFS_M[:, None])
    tails = (STUDENT_DEGREES + 1) * np.log1p(squares / (STUDENT_DEGREES * expected))
    costs = sums(contacts.kinds, (np.log(expected) + tails).T / 2)
    likelihoods = np.exp(costs.min(axis=1, keepdims=True) - costs)
    reliefs_m = np.exp(likelihoods @ np.log(RELIEFS_M) / likelihoods.sum(axis=1))[contacts.kinds]
    squares, expected = given_partner(reliefs_m)
    # About half of the relief's variance is common to a plane's contacts, and does not average out.
    fellows = np.bincount(contacts.planes)[contacts.planes] - 1
    variances = reliefs_m**2 * (1 + fellows / 2)
    weights = robust_weights(squares / expected)
    return reliefs_m, np.sqrt(variances + (expected + variances - reliefs_m**2) * (1 / weights - 1))
