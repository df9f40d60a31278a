"""Covers for when the user names none: a packaged photograph, or a generated stand-in."""

import importlib.util
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def packaged_photograph() -> Path | None:
    """Return the portrait of Grace Hopper (US Navy, public domain) that Matplotlib ships."""
    found = importlib.util.find_spec("matplotlib")
    if found is None or found.origin is None:
        return None
    path = Path(found.origin).parent / "mpl-data" / "sample_data" / "grace_hopper.jpg"
    return path if path.is_file() else None


def generated_cover(seed: int = 0, side: int = 512) -> NDArray[np.uint8]:
    """Generate grey clouds with patches of texture, so that, as in a photograph, a few blocks are
    loud.
    """
    rng = np.random.default_rng(seed)
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 1 / side

    def field(slope: float) -> NDArray[np.float64]:
        spectrum = np.fft.rfft2(rng.standard_normal((side, side))) / frequency**slope
        values = np.fft.irfft2(spectrum, (side, side))
        return np.asarray((values - values.mean()) / values.std())

    pixels = 128 + 35 * field(2.0) + 5 * np.exp(0.9 * field(1.8)) * field(0.6)
    return np.asarray(pixels.round().clip(0, 255), np.uint8)
