"""What every detector is, and how the one for some options is made."""

import functools
import pkgutil
from abc import ABC, abstractmethod
from typing import Protocol

from ...core.checks import Floats
from ...core.floats import with_usual_errstate
from ..engines.filters import Filter
from ..model import Model
from ..options import Options
from ..running.slabs import Slab
from . import METHODS


class Detector(Protocol):
    """A method's detector is made as `Detector(model, options)`, which factors what it can.

    The noise of that model is known, and its stacks have just the blocks of the slab to come.
    """

    def run(self, slab: Slab, workers: int) -> None:
        """Fill in the slab's bits, and its nodes and ratios where it has them."""


class OnePass(ABC):
    """A detector that decides each bit once, from the output of a filter."""

    def __init__(self, model: Model, options: Options) -> None:
        self._engine = model.one_pass_engine(self.filter(options))

    @abstractmethod
    def filter(self, options: Options) -> Filter:
        """Describe the filter, for the engine of any model."""

    def run(self, slab: Slab, workers: int) -> None:
        self._engine.run(slab, workers)


class _Piecewise:
    """Runs a method on a model with stacks, which are read a piece at a time."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model = model
        self._options = options

    @with_usual_errstate
    def run(self, slab: Slab, workers: int) -> None:
        for model, piece in self._model.pieces(slab):
            _made(model, self._options).run(piece, workers)


class _Centred:
    """Runs another detector on Y less a constant."""

    def __init__(self, inner: Detector, offset: Floats) -> None:
        self._inner = inner
        self._offset = offset[:, None]

    def run(self, slab: Slab, workers: int) -> None:
        for piece in slab.pieces_to_copy():
            self._inner.run(piece._replace(Y=piece.Y - self._offset), workers)


_class_named = functools.cache(pkgutil.resolve_name)


def _made(model: Model, options: Options) -> Detector:
    detector: Detector = _class_named(METHODS[options.method].detector)(model, options)
    return detector


def detector_for(model: Model, options: Options) -> Detector:
    """Make the detector of `options.method`, for a model whose noise is known."""
    detector = _Piecewise(model, options) if model.stacks else _made(model, options)
    return detector if model.offset is None else _Centred(detector, model.offset)
