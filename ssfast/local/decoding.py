"""The default decoder, then the local model, and then a choice between their answers."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.checks import Bits, Floats, Progress, Reals
from ..core.llr import AS_GOOD_AS_KNOWN, doubted, signs_of
from ..core.parallel import resolve_workers
from ..core.stacks import carriers_of
from ..detection.decoder import decode
from ..detection.methods import DEFAULT_MAX_NODES, LLR_CLIP
from ..detection.noise.sampling import Sample
from ..media.framing import Framing
from ..media.images.picture import Picture
from .picture import PictureHost
from .presence import first_evidence, presence_from
from .probe import Mark, probe
from .rounds import Known, Limits, Ratios, refine
from .section import Host
from .sound import SoundHost

if TYPE_CHECKING:  # it loads libsndfile
    from ..media.audio.reader import Audio

MOST_FOR_GAPS = 32  # carriers: with more, the search's own ratios can take minutes
# The local model's expected errors over the default's, between which the answers are blended.
# Set on covers that had been JPEG files, whose emptied band only the default knows of.
ALL_LOCAL, ALL_DEFAULT = 0.5, 2.5
MOST_FOR_A_GUESS = 0.1  # the local share, where the gain of the mark is only guessed
LEAST_AGREEMENT = 0.5  # of what the default expects between its own bits and the true ones
FORECAST_BITS = 1 << 17  # that are sampled; fewer where each takes longer
FEWEST_MARKED = 9  # blocks: fewer may be an unmarked file's chance


def host_of(medium: "Picture | Audio", basis: Floats, framing: Framing) -> Host:
    if isinstance(medium, Picture):
        return PictureHost.of(medium, basis, framing)
    return SoundHost.of(medium, basis, framing)


def _default_ratios(
    Y: Floats, V: Reals, options: dict[str, Any], prior: Floats | None = None
) -> Ratios:
    """Return the extrinsic ratios of the default decoder."""
    is_soft = V.shape[-1] <= MOST_FOR_GAPS
    finite = prior.clip(-AS_GOOD_AS_KNOWN, AS_GOOD_AS_KNOWN) if prior is not None else None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # it is not the answer
        found = decode(Y, V, soft=is_soft, prior=finite if is_soft else None, **options)
    if found.llr is not None:
        llr = found.llr if finite is None else found.llr - finite
    else:
        form: dict[str, Any] = {"ordering": "vblast", "regularize": True}
        rough = decode(Y, V, method="sic", soft=True, workers=options.get("workers"), **form).llr
        assert rough is not None
        llr = np.maximum(rough * found.bits, 1.0) * found.bits
    exact = np.ones(Y.shape[1], np.bool_) if found.exact is None else found.exact
    return Ratios(llr.astype(np.float32), np.ones(Y.shape[1]), exact)


def _local_share(first: Ratios, local: Ratios) -> float:
    marked = local.presence > 0.5
    soft = np.tanh(first.llr / 2) * marked
    agreement = soft * signs_of(local.llr)
    if agreement.sum() < LEAST_AGREEMENT * np.vdot(soft, soft):
        return 0.0
    ours = local.expected_errors()
    # Where they differ more than our errors explain, the default has promised too much.
    differences = np.count_nonzero(agreement < 0)
    theirs = max(first._replace(presence=local.presence).expected_errors(), differences - ours)
    ratio = (ours + 1) / (theirs + 1)
    return min(max(math.log(ALL_DEFAULT / ratio) / math.log(ALL_DEFAULT / ALL_LOCAL), 0.0), 1.0)


def _limits(options: dict[str, Any]) -> Limits:
    max_nodes = int(options.get("max_nodes") or DEFAULT_MAX_NODES)
    return Limits(max_nodes, resolve_workers(options.get("workers")))


def _blended(first: Ratios, local: Ratios, share: float) -> Floats:
    llr = local.llr if share == 1 else share * local.llr + (1 - share) * first.llr
    return llr.astype(np.float64)


def decode_locally(
    host: Host,
    Y: Floats,
    V: Reals,
    progress: Progress | None = None,
    prior: Floats | None = None,
    **options: Any,
) -> tuple[Ratios, Mark]:
    """Return the extrinsic ratios of Y, which holds the host's first blocks, and the mark's gain.

    `prior` is K x M. `options` are those of the default search.
    """
    mark = probe(host, Y, V)
    first = _default_ratios(Y / mark.gain, V, options, prior)
    limits = _limits(options)
    local = refine(host, Y, V, first, limits, gain=mark.gain, prior=prior, progress=progress)
    llr = _blended(first, local, _local_share(first, local))
    return local._replace(llr=llr if mark.found else doubted(llr)), mark


def decode_again(
    host: Host,
    Y: Floats,
    V: Floats,
    bits: Bits,
    known: Known,
    workers: int | None,
    gains: Floats | None = None,
) -> Floats:
    """Return the ratios of bits that blind recovery has found.

    Rows that never change stay as they are.

    `gains` are a guess at how strong the mark is in each block.
    """
    llr = LLR_CLIP * bits.astype(np.float64)
    blocks = np.flatnonzero(known.marked)
    varies = np.ptp(bits[:, blocks], axis=1) > 0 if len(blocks) else np.zeros(len(bits), np.bool_)
    if not varies.any():
        return llr
    constant = known.constant + V[:, ~varies] @ bits[~varies, blocks[0]]
    V = V[:, varies]
    options = {"workers": workers}
    even = Y if gains is None else Y / gains
    first = Ratios(llr[varies], known.marked.astype(np.float64), np.ones(Y.shape[1], np.bool_))
    first.llr[:, blocks] = _default_ratios(even[:, blocks] - constant[:, None], V, options).llr

    carriers = V if gains is None else gains[:, None, None] * V
    local = refine(host, Y, carriers, first, _limits(options), Known(known.marked, constant))
    share = min(_local_share(first, local), 1.0 if gains is None else MOST_FOR_A_GUESS)
    llr[varies] = _blended(first, local, share).clip(-LLR_CLIP, LLR_CLIP)
    return llr


def forecast_errors(Y: Floats, V: Reals, method: str, workers: int | None) -> float:
    """Return the wrong bits that a method will give in the marked blocks, from a sample of them."""
    M, K = Y.shape[1], V.shape[-1]
    sample = Sample.of(M, FORECAST_BITS // (K * max(1, K // 8)))
    Y = sample.taken(Y, axis=1)
    V = sample.taken(V, axis=0) if V.ndim == 3 else V
    quick = decode(Y, V, method="sic", regularize=True, workers=workers).bits
    marked = np.flatnonzero(presence_from(first_evidence(Y, V, quick.astype(np.float32))) > 0.5)
    if len(marked) < FEWEST_MARKED:
        return 0.0
    options = {"method": method, "workers": workers}
    ratios = _default_ratios(Y[:, marked], carriers_of(V, marked), options)
    return ratios.expected_errors() * M / Y.shape[1]
