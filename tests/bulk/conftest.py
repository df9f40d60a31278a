import os

import pytest

import ssfast


@pytest.fixture
def archive(tmp_path, cover, key):
    """Returns a function that fills a folder with `count` names for three marked files."""
    key.save(tmp_path / "key")
    for number in range(3):
        ssfast.embed_file(cover, tmp_path / f"{number}.pgm", key, str(number))

    def fill(count):
        (tmp_path / "archive").mkdir()
        paths = [tmp_path / "archive" / f"{number:05}.pgm" for number in range(count)]
        for number, path in enumerate(paths):
            os.link(tmp_path / f"{number % 3}.pgm", path)
        return paths

    return fill
