"""Read the messages in an image, and say where each is."""

import itertools

import numpy as np

from ....media.images.picture import Picture
from ...key import Key
from ...results import Mark
from ..payload import PayloadReader
from .poses import clear_poses, likely_poses
from .readings import readings
from .spectrum import Spectrum
from .thorough import ThoroughSearch
from .tile import SIDE, WORKING_SIDE, PatternTile
from .views import LONGEST, SMALLEST, Box, PictureView, other_views, working_details

_UNEDITED = np.eye(2) / SIDE


def _mark(message: bytes, box: Box) -> Mark:
    left, top, right, bottom = map(round, box)
    return Mark(message, box=(left, top, right, bottom))


def find(picture: Picture, key: Key, *, thorough: bool = False) -> list[Mark]:
    """Find the marks in a picture.

    Unless it is thorough, it stops at the first message, and gives the view as its place.
    """
    height, width = picture.samples.shape[:2]
    if min(height, width) < SMALLEST:
        return []
    whole = PictureView(picture.luma(), Box(0, 0, width, height))
    payloads = PayloadReader(key)
    working = whole.at_most(WORKING_SIDE)
    details = []
    search = ThoroughSearch(key, payloads, whole) if thorough else None
    for detail in working_details(working):
        details.append(detail)
        for alignment, message in readings(
            Spectrum.folded(detail.plane), [_UNEDITED], key, payloads
        ):
            if search is not None:
                search.note(detail, detail, alignment.about_middle(detail.plane.shape), message)
            elif message is not None:
                return [_mark(message, whole.box)]
    middles = (detail.middle(LONGEST) for detail in details)
    views = itertools.chain(middles, other_views(whole, working, thorough=thorough))
    if search is not None:
        search.run(details[0], views)
        return [_mark(message, box) for message, box in search.boxes.items()]
    for view in views:
        poses = (clear_poses if view.is_one_of_many else likely_poses)(
            view.spectrum, PatternTile.of(key)
        )
        for _, message in readings(view.spectrum, poses, key, payloads):
            if message is not None:
                return [_mark(message, view.box)]
    return []
