"""The covers that a run uses: the user's folders, or packaged and generated ones."""

import hashlib
import importlib.util
from pathlib import Path
from typing import NamedTuple

import soundfile
from PIL import Image

from fixtures.covers import generated_clip
from ssfast.bulk.inputs import Walk
from ssfast.media.kinds import READABLE, Kind
from ssfast.media.samples import generated_cover, packaged_photograph

from .report import Row

# In scikit-image's `data` folder. Its documentation credits each.
SCIKIT_IMAGE = (
    "astronaut.png",
    "brick.png",
    "camera.png",
    "cell.png",
    "coffee.png",
    "grass.png",
    "gravel.png",
    "ihc.png",
    "moon.png",
    "motorcycle_left.png",
    "rocket.jpg",
)
GENERATED = 4


def is_colour(path: Path) -> bool:
    with Image.open(path) as image:
        return Image.getmodebase(image.mode) != "L"


def pixel_count(path: Path) -> int:
    with Image.open(path) as image:
        return image.width * image.height


class Covers(NamedTuple):
    paths: list[Path]
    origin: str

    @property
    def label(self) -> str:
        return f"{len(self.paths)} {self.origin}"

    def first(self, count: int) -> "Covers":
        return self._replace(paths=self.paths[:count])

    def grey(self) -> "Covers":
        """As the paper's are. With no grey one, all of them."""
        paths = [path for path in self.paths if not is_colour(path)]
        return Covers(paths, "grey photographs") if paths else self

    def listed(self, use: str) -> list[Row]:
        """So that another run can make sure that it has the same files."""
        return [
            {
                "use": use,
                "file": path.name,
                "SHA-256": hashlib.sha256(path.read_bytes()).hexdigest(),
            }
            for path in self.paths
        ]


def in_folders(kind: Kind, folders: list[Path]) -> Covers:
    paths = [Path(found.path) for found in Walk(folders, READABLE[kind])]
    if not paths:
        raise ValueError(f"no {kind} files in {', '.join(map(str, folders))}")
    return Covers(paths, "pictures" if kind == "image" else "clips")


def packaged_pictures(scratch: Path) -> Covers:
    """Matplotlib's photograph, with scikit-image's if that is installed, or else generated ones."""
    paths = list(filter(None, [packaged_photograph()]))
    found = importlib.util.find_spec("skimage")
    if found is not None and found.origin is not None:
        shipped = (Path(found.origin).with_name("data") / name for name in SCIKIT_IMAGE)
        return Covers([*paths, *filter(Path.exists, shipped)], "packaged photographs")
    for seed in range(GENERATED):
        paths.append(scratch / f"generated_{seed}.png")
        Image.fromarray(generated_cover(seed)).save(paths[-1])
    return Covers(paths, "packaged and generated pictures")


def generated_clips(scratch: Path) -> Covers:
    paths = [scratch / f"generated_{seed}.wav" for seed in range(GENERATED)]
    for seed, path in enumerate(paths):
        soundfile.write(path, generated_clip(seed), 44_100)
    return Covers(paths, "generated clips")
