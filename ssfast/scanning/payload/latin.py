"""A small model of text in Latin script, as ASCII or UTF-8: each byte's chance after another."""

import functools
import string

import numpy as np

from ...core.checks import Floats

# Rough shares in the languages of western Europe, in per cent.
_LETTERS = {
    "e": 13, "a": 8.5, "t": 8, "o": 7, "i": 7, "n": 7, "s": 6.5, "r": 6.3, "l": 4.3, "d": 4.2,
    "h": 4, "u": 3.4, "c": 3.1, "m": 2.6, "p": 2.2, "f": 1.8, "g": 1.8, "b": 1.4, "w": 1.4,
    "y": 1.4, "v": 1.2, "k": 0.9, "z": 0.4, "j": 0.3, "q": 0.3, "x": 0.2,
}  # fmt: skip
_VOWELS = {letter: _LETTERS[letter] for letter in "aeiouy"}
_CONSONANTS = {letter: share for letter, share in _LETTERS.items() if letter not in _VOWELS}
_COMMON_PAIRS = "th he nd ng st ch nt ou qu ll ss ea ie in er an re on en es de le of to it is"
COMMON_PAIR, DOUBLED = 2.5, 0.3  # times the chance that a pair would otherwise have
STRAY = 3e-6  # the chance of any byte at all, as a wrong bit can make it

# Each kind of byte, with the weights of its members.
_KINDS: dict[str, dict[str, float]] = {
    "space": {" ": 1},
    "vowel": _VOWELS,
    "consonant": _CONSONANTS,
    "VOWEL": {letter.upper(): share for letter, share in _VOWELS.items()},
    "CONSONANT": {letter.upper(): share for letter, share in _CONSONANTS.items()},
    "digit": dict.fromkeys(string.digits, 1),
    "stop": {".": 10, ",": 10, ":": 1.5, ";": 0.5, "!": 0.5, "?": 0.5},
    "sign": dict.fromkeys(string.punctuation, 1) | dict.fromkeys("'\"-()/", 8),
    "line": {"\n": 8, "\r": 2, "\t": 1},
    "lead": {"\xc3": 20, "\xc4": 2, "\xc5": 2, "\xc2": 1, "\xe2": 2, "\xc8": 0.3, "\xe1": 0.3},
    "trail": dict.fromkeys(map(chr, range(0x80, 0xC0)), 1)
    | dict.fromkeys("\xa9\xa8\xa0\xa4\xbc\xb6\xa1\xad\xb3\x80", 8),
}
# The weights of what follows each kind, in the order of the kinds.
_FOLLOWERS = {
    "space": (2, 24, 57, 2.5, 7, 2, 0.2, 2, 0.3, 1.5, 0),
    "vowel": (16, 12, 66, 0.02, 0.05, 0.1, 2.5, 0.8, 0.4, 1, 0),
    "consonant": (20, 48, 25, 0.02, 0.05, 0.1, 3, 1, 0.5, 2, 0),
    "VOWEL": (12, 4, 32, 6, 38, 0.5, 2, 1, 0.5, 0.5, 0),
    "CONSONANT": (10, 33, 12, 24, 14, 0.5, 2, 1, 0.5, 1.5, 0),
    "digit": (22, 1, 2, 0.3, 0.5, 50, 14, 7, 3, 0.2, 0),
    "stop": (74, 1, 3, 0.5, 1.5, 4, 2, 4, 10, 0.3, 0),
    "sign": (22, 12, 28, 2, 6, 6, 10, 12, 2, 0.5, 0),
    "line": (12, 8, 20, 8, 22, 4, 0.2, 5, 20, 0.5, 0),
    "lead": (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1),
    "trail": (20, 12, 48, 0.3, 1, 0.2, 4, 1, 0.5, 3, 8),
}


@functools.cache
def log_chances() -> Floats:
    """Return 256 x 256 log chances in nats, where [a, b] is for the byte b after the byte a."""
    members = np.zeros((len(_KINDS), 256))
    for row, weights in zip(members, _KINDS.values(), strict=True):
        row[list(map(ord, weights))] = list(weights.values())
    members /= members.sum(1, keepdims=True)
    after_kind = np.array([_FOLLOWERS[kind] for kind in _KINDS]) @ members
    chances = after_kind[members.argmax(0)]  # a byte of no kind counts as a space
    letters = list(string.ascii_letters.encode())
    chances[letters, letters] *= DOUBLED
    for first, second in f"{_COMMON_PAIRS} {_COMMON_PAIRS.upper()}".encode().split():
        chances[first, second] *= COMMON_PAIR / (DOUBLED if first == second else 1)
    return np.asarray(np.log(chances / chances.sum(1, keepdims=True) + STRAY), np.float32)


def mean_log_chance(data: np.ndarray) -> Floats:
    """Return the mean log chance of each sequence of bytes along the last axis.

    Prose has about -3, and random bytes -10.
    """
    pairs = data[..., :-1].astype(np.intp) << 8 | data[..., 1:]
    return np.asarray(log_chances().ravel().take(pairs).mean(-1))
