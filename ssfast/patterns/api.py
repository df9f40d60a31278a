"""`decode_patterns`, which reads marks that are made of long patterns."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import Floats
from ..core.floats import with_usual_errstate
from ..core.llr import AS_GOOD_AS_KNOWN, doubted, posterior_ratios
from ..core.results import DecodeResult
from ..core.stacks import checked_whole_prior
from ..detection.decoder import Decoder
from ..detection.methods import LLR_CLIP
from ..local.probe import Mark
from ..media.kinds import FilePath
from .detection import detect
from .inputs import Marked, checked_block, checked_patterns, host_of, require_usable, tiling_of
from .picture import PictureModel
from .system import HostModel, System, system_of
from .tiling import Tiling


def checked_pattern_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given, less those that are None or False."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and (value is not False or name == "regularize")
    }
    for name in given.keys() & {"noise_cov", "out", "progress", "thorough"}:
        raise ValueError(f"decode_patterns models the noise itself, and takes no {name}")
    Decoder([[1.0]], **given)
    return given


def _model_for(tiling: Tiling, *, is_sound: bool) -> HostModel:
    if not is_sound:
        return PictureModel(tiling)
    from .sound import SoundModel  # it loads SciPy's transforms

    return SoundModel(tiling)


def _result(
    system: System, mark: Mark, prior: Floats | None, options: dict[str, Any]
) -> DecodeResult:
    found = detect(system, prior, options)
    llr = found.llr
    if llr is not None and not mark.found:
        finite = None if prior is None else prior.clip(-AS_GOOD_AS_KNOWN, AS_GOOD_AS_KNOWN)
        extrinsic = llr if finite is None else np.where(finite == prior, llr, finite) - finite
        llr = posterior_ratios(doubted(extrinsic), prior, options.get("llr_clip", LLR_CLIP))
    return DecodeResult(found.bits, found.exact, found.nodes, llr, gain=mark.gain, found=mark.found)


@with_usual_errstate
def decode_patterns(
    marked: Marked,
    patterns: ArrayLike | FilePath,
    *,
    block: int | tuple[int, int] | None = None,
    **options: Any,
) -> DecodeResult:
    """Recover the bits b of a picture or a sound that is cover + gain * sum(b[k] * patterns[k]).

    Parameters
    ----------
    marked : path, binary file, PIL.Image.Image or array
        A picture or a sound. An array is H x W, H x W x channels, N, or N x channels.
    patterns : array or path
        K x h x w for the luma, K x h x w x 3 for the colours, or K x n for the mean of a sound's
        channels. K is at most 256. They repeat to cover the file, and are not copied whole.
    block : (h, w) or n, optional
        The size of the part that holds one set of K bits. By default it is that of the patterns.
    **options
        Those of `decode`, such as `soft` and `prior`, but not `noise_cov`. By default the search
        is exact up to K = 12, and more bits are found by MMSE with soft cancellation.

    Returns
    -------
    DecodeResult
        `bits` is K x M, for the whole blocks row by row. `found` says whether such a mark is
        there. `gain` is its strength over that of the patterns, where a file's pixels are from 0
        to 255 and its samples from -1 to 1, and an array's are as they stand.

    Raises
    ------
    ValueError
        If an argument, or the content of a file, is unusable. The message names the cause.
    OSError
        If a file cannot be opened.

    Examples
    --------
    >>> from PIL import Image
    >>> cover = np.asarray(Image.open("photo.png").convert("L"))
    >>> patterns = np.random.default_rng(0).choice([-1, 1], (3, *cover.shape))
    >>> marked = cover + 0.1 * (patterns[0] - patterns[1] + patterns[2])
    >>> ssfast.decode_patterns(marked, patterns).bits.ravel().tolist()
    [1, -1, 1]
    """
    given_prior = options.pop("prior", None)
    options = checked_pattern_options(options)
    array = checked_patterns(patterns)
    size = checked_block(block, array)
    host = host_of(marked, array)
    tiling = tiling_of(array, size, host)
    prior = None if given_prior is None else checked_whole_prior(given_prior, tiling.K, tiling.M)

    def ratios_of(system: System) -> Floats:
        llr = detect(system, prior, {"soft": True, "workers": options.get("workers")}).llr
        assert llr is not None
        return llr.T

    with np.errstate(invalid="ignore", over="ignore"):  # `require_usable` names the cause
        model = _model_for(tiling, is_sound=array.ndim == 2)
        check = functools.partial(require_usable, array)
        system, mark = system_of(model, tiling, host.planes, ratios_of, check)
    return _result(system, mark._replace(gain=mark.gain / host.scale), prior, options)
