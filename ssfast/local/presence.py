"""Whether each block is marked at all, from its own evidence and that of its neighbours."""

import numpy as np

from ..core.checks import Floats, Reals
from ..core.stacks import signal_of

# Set so that a run of 9 unmarked blocks shows, and one poor block does not.
NEIGHBOURS = 4  # blocks on each side, which vote
MOST_VOTE = 1.0  # the log-likelihood ratio that one neighbour can add
PRIOR = 2.0  # the log-likelihood ratio for a mark, before any evidence
FIRST_EVIDENCE = 2.0  # the log-likelihood ratio of a block, before there is a local model


def first_evidence(Y: Floats, V: Reals, llr: Floats) -> Floats:
    """Rate each block by whether it is nearer to its decoded signal than to 0."""
    signal = signal_of(V, np.sign(llr))
    mean = Y.mean(1, keepdims=True)
    is_constant = np.abs(mean) > np.abs(signal).max(1, keepdims=True)  # as a picture's DC is
    nearer = np.einsum("lm,lm->m", 2 * (Y - mean * is_constant) - signal, signal) > 0
    return np.where(nearer, np.float32(FIRST_EVIDENCE), np.float32(-FIRST_EVIDENCE))


def presence_from(evidence: Floats) -> Floats:
    """Return the probability that each block is marked."""
    votes = evidence.clip(-MOST_VOTE, MOST_VOTE)
    around = np.convolve(votes, np.ones(2 * NEIGHBOURS + 1, np.float32))[NEIGHBOURS:-NEIGHBOURS]
    return np.asarray(0.5 + 0.5 * np.tanh((evidence + around + PRIOR) / 2))
