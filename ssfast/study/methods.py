"""The detectors that a study compares: ours by name or by options, and the user's functions."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeVar, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..blind.api import BlindMethod, decode_blind
from ..core.checks import Bits, Floats, bit_matrix, one_of, one_or_many, real_array
from ..core.llr import signs_of
from ..core.scheme import aligned
from ..core.stacks import shape_text
from ..detection.decoder import decode
from ..detection.methods import METHODS
from ..detection.options import checked_options
from ..local.decoding import decode_locally
from .trials import Trial, TrialPlan

BLIND = get_args(BlindMethod)
LOCAL = "sd:local"

Function = Callable[[Floats, Floats, Floats], ArrayLike]  # of Y, V and noise_cov
Choice = TypeVar("Choice")
Noise = Literal["Rz", "Ry", "stated"]  # the true one, the sample Ry, or that in the options


def method_names() -> list[str]:
    with_noise = [f"{name}:{noise}" for name in METHODS for noise in ("Ry", "Rz")]
    return [*METHODS, LOCAL, *BLIND, *with_noise]


def labelled(
    name: str, given: str | Iterable[str] | Mapping[str, Choice], known: Collection[str]
) -> Mapping[str, Choice | str]:
    """Return the `methods` or `searches` of a study by their labels. A name is its own label."""
    if not isinstance(given, Mapping):
        names = one_or_many(given)
        if not all(isinstance(each, str) for each in names):
            raise ValueError(f"{name} must be names, or a dict that gives each one a label")
        return {str(each): str(each) for each in names or [""]}
    if not given or not all(isinstance(label, str) and label for label in given):
        raise ValueError(f"{name} must have at least one label, and each must be text")

    def meaning(label: str, value: Choice) -> Choice | str:
        """Up to version 0.4, a dict stood for its keys, whatever its values were."""
        is_known = isinstance(value, str) and value in known
        is_detector = is_known or isinstance(value, Mapping) or callable(value)
        return label if label in known and not is_detector else value

    return {label: meaning(label, value) for label, value in given.items()}


def options_without_noise(given: Mapping[str, Any], method: str) -> dict[str, Any]:
    """Check a dict of `decode`'s options, and return all but `method` and `noise_cov`."""
    options = {name: value for name, value in given.items() if name not in ("method", "noise_cov")}
    checked_options(method, **options)
    return options


def recorded(options: Mapping[str, Any]) -> dict[str, object]:
    """Return options in the form that a study's record keeps."""
    return {name: np.asarray(value).tolist() for name, value in sorted(options.items())}


class Keyed(NamedTuple):
    """One of `decode`'s methods."""

    options: Mapping[str, Any]
    noise: Noise

    def decode(self, trial: Trial) -> Bits:
        Y = trial.Y
        options = dict(self.options)
        if self.noise != "stated":
            options["noise_cov"] = trial.Rz if self.noise == "Rz" else Y @ Y.T / Y.shape[1]
        return decode(Y, trial.V, workers=1, **options).bits


class Blind(NamedTuple):
    """One of `decode_blind`'s methods. The true bits only put its rows in order, for scoring."""

    method: BlindMethod

    def decode(self, trial: Trial) -> Bits:
        found = decode_blind(trial.Y, len(trial.B), method=self.method, workers=1)
        return aligned(found.bits, trial.B)


class Local(NamedTuple):
    """The local host model, which `thorough` uses."""

    def decoder(self, plan: TrialPlan, number: int, whole: Trial) -> Callable[[Trial], Bits]:
        host = plan.local_host(number, whole)
        return lambda trial: signs_of(decode_locally(host, trial.Y, trial.V, workers=1)[0].llr)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.setflags(write=False)
    return view


@functools.lru_cache(maxsize=16)
def _unpacked(packed: bytes, token: str) -> Own:
    import cloudpickle

    return Own(cloudpickle.loads(packed), token)


class Own:
    """The user's function. It travels to other processes even if it is a lambda or a closure."""

    def __init__(self, function: Function, token: str | None = None) -> None:
        self._function = function
        self._token = token or uuid.uuid4().hex  # so that a worker keeps one copy for each study
        self._packed: bytes | None = None
        self.is_warm = False  # it has run in this process, so any compiling is done

    def __reduce__(self) -> tuple[Callable[[bytes, str], Own], tuple[bytes, str]]:
        import cloudpickle

        try:
            self._packed = self._packed or cloudpickle.dumps(self._function)
        except Exception as error:
            raise ValueError(
                f"{self._function!r} cannot be sent to a worker ({error}); use workers=1"
            ) from None
        return _unpacked, (self._packed, self._token)

    def call(self, trial: Trial) -> ArrayLike:
        return self._function(_read_only(trial.Y), _read_only(trial.V), _read_only(trial.Rz))

    @staticmethod
    def checked(result: object, trial: Trial) -> Bits:
        """Return what the function gave as bits. A `DecodeResult` will do."""
        bits = real_array("its result", getattr(result, "bits", result))
        if np.atleast_2d(bits).shape != trial.B.shape:
            raise ValueError(
                f"its result has the shape {bits.shape}, "
                f"but must be K x M, which is {shape_text(trial.B.shape)}"
            )
        return bit_matrix("its result", bits)


Detector = Keyed | Blind | Local | Own


class Method(NamedTuple):
    label: str
    detector: Detector
    definition: object  # what a record keeps, so that a resumed label means the same

    @property
    def is_blind(self) -> bool:
        return isinstance(self.detector, Blind)

    @property
    def needs_one_V(self) -> bool:
        """Say whether it learns from many blocks that have the same carriers."""
        return self.is_blind or (isinstance(self.detector, Keyed) and self.detector.noise == "Ry")


def _named(name: str) -> Detector:
    if name == LOCAL:
        return Local()
    if name in BLIND:
        return Blind(cast(BlindMethod, name))
    method, _, noise = name.partition(":")
    return Keyed({"method": method}, cast(Noise, noise or "stated"))


def checked_method(label: str, given: object) -> Method:
    if callable(given):
        return Method(label, Own(given), "a function")
    if not isinstance(given, Mapping):
        name = one_of("methods", given, method_names())
        return Method(label, _named(name), name)
    try:
        options_without_noise(given, given.get("method", "sd"))
    except ValueError as error:
        raise ValueError(f"method {label!r}: {error}") from None
    noise: Noise = "stated" if "noise_cov" in given else "Rz"
    return Method(label, Keyed(dict(given), noise), recorded(given))
