import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from ssfast.cli.main import main
from ssfast.media.samples import generated_cover


@pytest.fixture
def key():
    return ssfast.Key(bytes(range(32)))


@pytest.fixture
def cover(tmp_path):
    Image.fromarray(generated_cover(side=256)).save(tmp_path / "cover.png")
    return tmp_path / "cover.png"


@pytest.fixture
def clip(tmp_path):
    stereo = np.stack([generated_clip(seed, 4.01) for seed in (0, 1)], axis=1)
    soundfile.write(tmp_path / "clip.wav", stereo, 44_100)
    return tmp_path / "clip.wav"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run the command in tmp_path. Returns its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return command
