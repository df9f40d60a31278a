"""A detector that is added as the architecture page says: this file, a row, and its twin."""

import numpy as np

from ssfast.detection.engines.filters import Filter
from ssfast.detection.methods import Method
from ssfast.detection.methods.detector import OnePass
from ssfast.detection.plan import Plan
from ssfast.reference.twins import linear


class MatchedFilter(OnePass):
    """b = sign(V' Rz^-1 y)"""

    def filter(self, options):
        return Filter(self.plan)

    def plan(self, V, whitener):
        L, K = V.shape
        T = np.dot(whitener, np.eye(L))
        return Plan(W=V.T @ T.T @ T, R=np.zeros((K, K)), order=np.arange(K))


ROW = Method(f"{__name__}:MatchedFilter")


def twin(Y, V, Rz, settings):
    return linear(Y, V, Rz, settings, np.linalg.solve(Rz, V).T)
