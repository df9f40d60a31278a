"""The model of Y = V B + Z: carriers and noise, either for all blocks or for each.

This is the only code in detection that tells the two kinds apart. A detector asks its model for an
engine, and the noise estimate asks it for its residuals.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol, Self, cast

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats, Reals, real_array, require_matching_rows
from ..core.stacks import DaskArray, is_lazy, is_stack, require_same_blocks
from .engines.filters import Filter
from .engines.shared.engine import SharedOnePass, SharedSearch
from .engines.shared.stages import CHEAP_SEARCH
from .engines.stack.engine import StackOnePass, StackSearch
from .engines.stack.reader import StackReader
from .engines.variances import ScaledOnePass, ScaledSearch, SpectralMmse
from .noise.residuals import Residuals, SharedResiduals
from .noise.sampling import Sample
from .noise.student import StudentNoise
from .options import Options
from .running.slabs import Slab, release_pages
from .whitening import Whitener

PIECE_VALUES = 1 << 23  # of a stack, after which the pages of a mapped one are handed back

# With these, a large Y takes under twice the time of known noise, for about 1% more errors.
LEAST_SAMPLED, MOST_SAMPLED = 1 << 13, 1 << 16  # blocks
SAMPLED_PER_ROW = 640  # blocks, at least
SAMPLED_PART = 8  # one block in so many is sampled, at least
MOST_SAMPLED_OF_A_STACK = 1 << 14  # blocks, each of which has to be factored


class OnePassEngine(Protocol):
    def run(self, slab: Slab, workers: int) -> None:
        """Fill in the slab's bits, and its ratios if it has them."""


class SearchEngine(Protocol):
    """The exact search for one model.

    With a prior, an engine runs only its quick stages. The status shows what they have left.
    """

    def find_nearest(self, slab: Slab, workers: int) -> None:
        """Fill in the slab's bits and status, and its nodes if it has them."""

    def find_ratios(self, slab: Slab, clips: Floats, workers: int) -> None:
        """Fill in the extrinsic ratios of the slab's bits, each within its block's clip."""

    def is_every_point_quicker(self, slab: Slab, clip: float) -> bool:
        """Say whether `try_every_point` would be quicker than the other two."""

    def try_every_point(self, slab: Slab, clip: float, workers: int, *, posterior: bool) -> None:
        """Fill in both the bits and the ratios, which hold wherever the status is SETTLED."""


class Model(ABC):
    """Carriers and noise. What a noise estimate adds to them is set through `changed`."""

    first = 0  # the number of the first block of its stacks
    offset: Floats | None = None  # L: a constant that was found in Y
    student: StudentNoise | None = None  # for the ratios, where the noise was estimated
    gain_variance = 0.0  # this multiple of a block's V V' is noise too, if V is a stack

    def __init__(self, V: Reals, noise: Whitener | None) -> None:
        self.V = V  # L x K, or M x L x K
        self.noise = noise  # or covariances, as M x L x L or M x 1 x 1; None until it is estimated
        self.stacks: dict[str, Reals] = {}  # by the names of the caller's arguments
        if is_stack(V):
            self.stacks["V"] = V
        if is_stack(noise):
            self.stacks["noise_cov"] = cast(Reals, noise)

    def changed(self, **attributes: object) -> Self:
        """Return a copy with other attributes. Its stacks must remain stacks."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **attributes)
        return copy

    @abstractmethod
    def one_pass_engine(self, filter: Filter) -> OnePassEngine: ...

    @abstractmethod
    def search_engine(self, options: Options) -> SearchEngine: ...

    @abstractmethod
    def residuals(self, Y: Floats) -> Residuals:
        """Return what works out Y - V B, for a Y that has just the model's blocks."""

    def sample(self, M: int) -> Sample:
        """Choose which of M blocks the noise is estimated from."""
        return Sample.of(M, self._sample_size(M))

    def _sample_size(self, M: int) -> int:
        L, K = self.V.shape[-2:]
        most = MOST_SAMPLED if L <= 128 else MOST_SAMPLED // 2
        if K > CHEAP_SEARCH:  # the search then takes far longer than any estimate
            return most
        return min(max(LEAST_SAMPLED, SAMPLED_PER_ROW * L, M // SAMPLED_PART), most)

    def require_fit(self, shape: tuple[int, ...]) -> None:
        """Refuse a Y of this shape, unless it has the model's rows and blocks."""
        if "V" not in self.stacks:
            require_matching_rows("Y", shape, self.V)
        for name, stack in self.stacks.items():
            require_same_blocks("Y", shape, name, stack.shape)

    def with_stacks(self, stacks: dict[str, Reals], first: int = 0) -> Self:
        """Return the same model with other stacks, whose blocks are numbered from `first`."""
        V, noise = stacks.get("V", self.V), stacks.get("noise_cov", self.noise)
        return self.changed(V=V, noise=noise, first=first, stacks=stacks)

    def taken(self, sample: Sample) -> Self:
        """Return the model of a sample of the blocks. A Dask stack stays lazy."""
        if not self.stacks:
            return self
        return self.with_stacks({name: sample.taken(own, 0) for name, own in self.stacks.items()})

    def of_blocks(self, blocks: NDArray[np.intp]) -> Self:
        """Return the model of these blocks, after checking them under their own numbers."""
        if not self.stacks:
            return self
        reader = self._reader()
        reader.carriers(blocks)
        reader.whiteners(blocks, len(blocks))
        return self.with_stacks({name: stack[blocks] for name, stack in self.stacks.items()})

    def whitened(self, Y: Floats, blocks: slice) -> tuple[Floats, Floats]:
        """Return T V as M x L x K, and T Y, for these blocks, which are all that Y holds."""
        Y, V, variances = self._reader().whitened(Y, blocks)
        scales = variances**-0.5
        return (V * scales[:, None]).reshape(len(V), len(Y), -1), Y * scales

    def computed(self) -> Self:
        """Return the model with its Dask stacks in memory."""
        if not self.stacks:
            return self
        stacks = {name: real_array(name, np.asanyarray(own)) for name, own in self.stacks.items()}
        return self.with_stacks(stacks, self.first)

    def pieces(self, slab: Slab) -> Iterator[tuple[Self, Slab]]:
        """Yield the model and the slab of each run of blocks that may be in memory at once."""
        before = slab.first - self.first
        for start, stop in self._cuts(before, before + len(slab.status)):
            stacks = {name: stack[start:stop] for name, stack in self.stacks.items()}
            piece = self.with_stacks(stacks, self.first + start).computed()
            yield piece, slab.cut(start - before, stop - before)
            for stack in piece.stacks.values():
                release_pages(stack)

    def _cuts(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        stacks: list[DaskArray] = list(self.stacks.values())
        if lazy := [stack for stack in stacks if is_lazy(stack)]:
            cuts = np.cumsum(lazy[0].chunks[0]).tolist()
        else:
            values = sum(math.prod(stack.shape[1:]) for stack in stacks)
            cuts = list(range(start, stop, max(PIECE_VALUES // values, 1)))
        return itertools.pairwise([start, *(cut for cut in cuts if start < cut < stop), stop])

    def _reader(self) -> StackReader:
        assert self.noise is not None
        return StackReader(self.V, self.noise, self.first, self.gain_variance)


class SharedModel(Model):
    """One V, which is factored once. Its noise is one for all blocks, or a variance for each."""

    def one_pass_engine(self, filter: Filter) -> OnePassEngine:
        assert self.noise is not None
        if not self.stacks:
            return SharedOnePass(self.V, self.noise, filter, self.student)
        if filter.form is not None and not filter.form.regularize:
            return ScaledOnePass(self._reader(), filter)
        if filter.form is not None and not filter.feedback:
            return SpectralMmse(self._reader(), filter)
        return StackOnePass(self._reader(), filter)  # each variance may give another order

    def search_engine(self, options: Options) -> SearchEngine:
        assert self.noise is not None
        if not self.stacks:
            return SharedSearch(self.V, self.noise, options)
        if options.count_nodes:  # each variance gives another tree, though the same bits
            return StackSearch(self._reader(), options)
        return ScaledSearch(self._reader(), options)

    def residuals(self, Y: Floats) -> Residuals:
        return SharedResiduals(Y, self.V)


class StackModel(Model):
    """Carriers or a covariance for each block, so that each block has a factor of its own."""

    def one_pass_engine(self, filter: Filter) -> StackOnePass:
        return StackOnePass(self._reader(), filter, self.student)

    def search_engine(self, options: Options) -> StackSearch:
        return StackSearch(self._reader(), options)

    def residuals(self, Y: Floats) -> Residuals:
        return Residuals(Y, self.V)

    def _sample_size(self, M: int) -> int:
        in_a_piece = PIECE_VALUES // math.prod(self.V.shape[-2:])
        return min(super()._sample_size(M), MOST_SAMPLED_OF_A_STACK, in_a_piece)


def model_of(V: Reals, noise: Whitener | None = None) -> Model:
    """Return the model of checked carriers, and of a whitener or a stack of covariances."""
    has_own_matrices = is_stack(V) or (is_stack(noise) and cast(Reals, noise).shape[1] > 1)
    return StackModel(V, noise) if has_own_matrices else SharedModel(V, noise)
