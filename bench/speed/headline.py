"""The figures that the README quotes: the default call, and the lead over the reference."""

from functools import partial

import numpy as np

import ssfast
from fixtures.protocol import image_trial
from ssfast import reference
from ssfast.core.checks import Floats
from ssfast.reference.algebra import inverse_root

from ..peers.exact import Peer, present_peers
from ..shared.problems import Problem, draw, standard_blocks
from ..shared.report import Row, medians, progress, report
from ..shared.settings import Settings
from ..shared.timing import race
from .search import times_faster

METHODS: tuple[str, ...] = "zf", "sic", "sd"
REFERENCE_SEARCH_BLOCKS = 512  # it searches block by block, in Python


def _rates(Y: Floats, V: Floats, Rz: Floats, peers: list[Peer], *, quick: bool) -> Row:
    default = partial(ssfast.decode, Y, V, workers=1)
    estimated, given = race(default, partial(default, noise_cov=Rz))
    T = inverse_root(Rz)
    white = Problem(T @ Y, T @ V, 1.0)
    bits = white.decode()
    able = (peer for peer in peers if len(bits) <= peer.largest_K)
    return {
        "default": Y.shape[1] / estimated / 1e6,
        "given": Y.shape[1] / given / 1e6,
        **{peer.name: times_faster(peer, white, bits, quick=quick) for peer in able},
    }


def _summary(case: str, draws: list[Row]) -> Row:
    leads = medians(draws)
    default, given = leads.pop("default"), leads.pop("given")
    fastest = min(leads, key=leads.__getitem__)
    return {
        "Case": case,
        "Default call, million blocks/s": default,
        "With the noise given": given,
        "That, x the fastest exact peer": leads[fastest],
        "The peer": fastest,
    }


def default_call(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    quick = settings.quick
    rates = partial(_rates, peers=present_peers(), quick=quick)
    rows = []
    for L, K in progress([(8, 8)] if quick else [(8, 8), (15, 12)], "photographs"):
        hosts = (ssfast.read_blocks(path, L) for path in settings.photographs.grey().paths)
        trials = (image_trial(X, K, 24, rng) for X in hosts)
        draws = [rates(trial.Y, trial.V, trial.Rz) for trial in trials]
        rows.append(_summary(f"A photograph, {L} x {K}, 24 dB", draws))
    for L, K in progress([(8, 8)] if quick else [(8, 8), (15, 12), (63, 32)], "white noise"):
        M = 256 if quick else standard_blocks(K)
        problems = (draw(L, K, M, 0.01, settings.seed + n) for n in range(1 if quick else 5))
        draws = [rates(Y, V, sigma**2 * np.eye(L)) for Y, V, sigma in problems]
        rows.append(_summary(f"White noise, {L} x {K}, BER 0.01", draws))
    report(settings.out, "headline", "Exact decoding on one thread", rows)


def _against_the_reference(problem: Problem, method: str, rounds: int) -> Row:
    Y, V, sigma = problem
    sample = Y[:, :REFERENCE_SEARCH_BLOCKS] if method == "sd" else Y
    ours = partial(ssfast.decode, V=V, method=method, noise_cov=sigma**2, workers=1)
    theirs = partial(reference.decode, V=V, method=method, noise_cov=sigma**2)
    if (ours(sample).bits != theirs(sample).bits).any():
        raise RuntimeError(f"{method} and its reference disagree")
    our_seconds, their_seconds = race(partial(ours, Y), partial(theirs, sample), rounds=rounds)
    our_rate = Y.shape[1] / our_seconds / 1e6
    their_rate = sample.shape[1] / their_seconds / 1e6
    row = {
        "Million blocks/s": our_rate,
        "The reference's": their_rate,
        "x reference": our_rate / their_rate,
    }
    for name, decode in ("Nodes a block", ours), ("The reference's nodes", theirs):
        nodes = decode(sample, count_nodes=True).nodes if method == "sd" else None
        row[name] = V.shape[1] if nodes is None else float(nodes.mean())
    return row


def against_the_reference(settings: Settings) -> None:
    quick = settings.quick
    rows = []
    for L, K in progress([(8, 8)] if quick else [(8, 8), (15, 12), (32, 24)], "reference"):
        M = 64 if quick else 65_536
        problems = [draw(L, K, M, 0.01, settings.seed + n) for n in range(1 if quick else 5)]
        for method in METHODS:
            draws = [_against_the_reference(each, method, 1 if quick else 3) for each in problems]
            rows.append({"L x K": f"{L} x {K}", "Method": method.upper(), **medians(draws)})
    report(settings.out, "reference", "Against the pure-NumPy reference", rows)
