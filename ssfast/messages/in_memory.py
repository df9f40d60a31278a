"""Hide a message in an image or in samples in memory, and read it again."""

from __future__ import annotations

import warnings
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from ..core.checks import Reals
from ..core.floats import with_usual_errstate
from ..media.audio.arrays import audio_from, samples_like
from ..media.images.reader import picture_from
from .covers import checked_message, checked_strength
from .formats import audio_marker, image_marker
from .key import Key, require_key
from .reading import extraction, why_unreadable
from .results import Extraction

InMemory = TypeVar("InMemory", Image.Image, Reals)


@with_usual_errstate
def embed_image(
    image: InMemory, key: Key, message: bytes | str, *, strength: float = 1.0
) -> InMemory:
    """Hide a message in an image in memory, which is left as it is.

    Parameters
    ----------
    image : PIL.Image.Image or array
        An array is uint8 of H x W, or of H x W x 1 to 4 (grey or RGB, then alpha), or
        uint16 of H x W. A Pillow image with an EXIF orientation is taken as it is
        displayed.
    key, message, strength
        As for `embed_file`.

    Returns
    -------
    PIL.Image.Image or array
        The marked image, upright, and of the kind that was given.

    Raises
    ------
    ValueError
        If an argument is unusable, or the message does not come back out.

    Examples
    --------
    >>> from PIL import Image
    >>> key = ssfast.Key.generate()
    >>> marked = ssfast.embed_image(Image.open("photo.png"), key, "Copy 17")
    >>> ssfast.extract_image(np.asarray(marked), key).message
    b'Copy 17'
    """
    data = checked_message(key, message)
    strength = checked_strength(strength)
    picture = picture_from(image)
    marked = image_marker(picture, "the image", key, strength).marked(data)
    if fault := why_unreadable(marked, key, data, saved=False):
        raise ValueError(f"the image cannot be marked: {fault}")
    result = marked.to_pillow()
    for change in picture.changes:
        warnings.warn(change, stacklevel=2)
    for part in picture.metadata.parts:
        warnings.warn(f"the {part.label} is left out", stacklevel=2)
    if isinstance(image, np.ndarray):
        return np.array(result).reshape(image.shape)
    kept = picture.metadata.info.items()
    result.info = {name: value for name, value in kept if value != b"" and name != "transparency"}
    return result


@with_usual_errstate
def extract_image(image: Image.Image | Reals, key: Key, *, thorough: bool = False) -> Extraction:
    """Read the message in an image in memory: exactly, or not at all.

    Parameters
    ----------
    image : PIL.Image.Image or array
        An array is uint8 of H x W, or of H x W x 1 to 4 (grey or RGB, then alpha), or
        uint16 of H x W. A Pillow image with an EXIF orientation is taken as it is
        displayed.
    key : Key
        The key that it was marked with.
    thorough : bool
        As for `extract_file`.

    Returns
    -------
    Extraction
        Its `message` is None where there is none under this key.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> from PIL import Image
    >>> key = ssfast.Key.generate()
    >>> marked = ssfast.embed_image(Image.open("photo.png"), key, "Copy 17")
    >>> ssfast.extract_image(np.asarray(marked), key).message
    b'Copy 17'
    """
    require_key(key)
    return extraction(None, picture_from(image, "luma"), key, thorough=thorough)


@with_usual_errstate
def embed_audio(
    samples: ArrayLike, rate: int, key: Key, message: bytes | str, *, strength: float = 1.0
) -> Reals:
    """Hide a message in audio in memory, which is left as it is.

    Parameters
    ----------
    samples : array
        N, or N x channels, as soundfile and SciPy give them. Floating point, int16, int32, int8,
        or uint8 with silence at 128. Integers are clipped to their range, and floats are not.
    rate : int
        Samples a second.
    key, message, strength
        As for `embed_file`.

    Returns
    -------
    array
        The marked samples, of the same shape and dtype.

    Raises
    ------
    ValueError
        If an argument is unusable, or the message does not come back out.

    Examples
    --------
    >>> key, sound = ssfast.Key.generate(), np.random.default_rng(0).normal(0, 0.1, 441_000)
    >>> marked = ssfast.embed_audio(sound, 44_100, key, "Copy 17")
    >>> ssfast.extract_audio(marked, 44_100, key).message
    b'Copy 17'
    """
    data = checked_message(key, message)
    strength = checked_strength(strength)
    pieces = audio_marker(audio_from(samples, rate), key, strength).marked(data)
    result = samples_like(np.asarray(samples), pieces)
    if fault := why_unreadable(audio_from(result, rate), key, data, saved=False):
        raise ValueError(f"the audio cannot be marked: {fault}")
    return result


@with_usual_errstate
def extract_audio(samples: ArrayLike, rate: int, key: Key, *, thorough: bool = False) -> Extraction:
    """Read the message in audio in memory: exactly, or not at all.

    Parameters
    ----------
    samples, rate
        As for `embed_audio`.
    key, thorough
        As for `extract_file`.

    Returns
    -------
    Extraction
        Its `message` is None where there is none under this key.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.extract_audio(np.zeros((44_100, 2), np.int16), 44_100, ssfast.Key.generate()).found
    False
    """
    require_key(key)
    return extraction(None, audio_from(samples, rate), key, thorough=thorough)
