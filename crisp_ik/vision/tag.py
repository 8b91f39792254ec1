"""A single ArUco marker or AprilTag."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.vision import pattern
from crisp_ik.vision.opencv import dictionary, find_tags, likeliest_tags, tag_cells
from crisp_ik.vision.pattern import NotSeenError, Pattern

_ALONG_AN_EDGE = np.linspace(0.1, 0.9, 41)
_ACROSS_AN_EDGE = np.linspace(-1, 1, 25)


@dataclass(frozen=True)
class Tag(Pattern):
    """One tag. Its four corners tell little of the lens, so give that.

    Args:
        square: The side of its black square, in metres.
        dictionary: As for `Board`.
        number: Which tag of the set. By default, the only one in the first picture that has one.

    Raises:
        InputError: If the size is impossible, or the dictionary is unknown or has no such tag.
    """

    square: float = 0.15
    dictionary: str = "DICT_5X5_100"
    number: int | None = None

    name = "tag"

    def __post_init__(self) -> None:
        pattern.require_grid(1, 1, self.square, 1)
        if not 0 <= (self.number or 0) < len(dictionary(self.dictionary).bytesList):
            raise InputError(f"{self.dictionary} has no tag {self.number}", argument="number")

    @property
    def options(self) -> str:
        return (
            f"--pattern tag --square {self.square:g} --dictionary {shlex.quote(self.dictionary)} "
            f"--tag-number {self.number or 0}"
        )

    @property
    def size(self) -> Array:
        return np.full(2, self.square)

    @cached_property
    def corners(self) -> Array:
        return pattern.on_paper(self.square * pattern.UNIT_SQUARE)

    def black_rectangles(self) -> Array:
        cells = tag_cells(self.dictionary, self.number or 0)
        return pattern.ink_of_tag(cells, np.zeros(2), self.square)

    def as_seen_in(self, picture: Array) -> "Tag | None":
        if self.number is not None:
            return self
        numbers, _ = find_tags(picture, self.dictionary, wanted=1)
        return replace(self, number=int(numbers[0])) if len(numbers) == 1 else None

    def find(self, picture: Array) -> Array:
        numbers, tags = find_tags(picture, self.dictionary, wanted=1)
        if self.number is None and len(numbers) > 1:
            raise NotSeenError("it has several tags; give --tag-number")
        ours = tags if self.number is None else tags[numbers == self.number]
        if len(ours) != 1:
            raise pattern.not_found(picture)
        cells = dictionary(self.dictionary).markerSize + 2
        ends = zip(ours[0], np.roll(ours[0], -1, axis=0), strict=True)
        edges = np.array([_edge(picture, start, end, cells) for start, end in ends])
        crossings = np.cross(np.roll(edges, 1, axis=0), edges)
        return crossings[:, :2] / crossings[:, 2:]

    @classmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        name, found = likeliest_tags(pictures)
        alone = [int(numbers[0]) for numbers, _ in found if len(numbers) == 1]
        if len(set(alone)) != 1 or 2 * len(alone) <= len(pictures):
            return None
        return f"--pattern tag --dictionary {name} --tag-number {alone[0]}"


def _edge(picture: Array, start: Array, end: Array, cells: int) -> Array:
    """The line (a, b, c) with a x + b y + c = 0 along which the grey is half way to white."""
    along = end - start
    across = np.array([along[1], -along[0]]) * 0.4 / cells
    middles = start + _ALONG_AN_EDGE[:, None] * along
    places = middles[:, None] + _ACROSS_AN_EDGE[:, None] * across
    greys = map_coordinates(picture, [places[..., 1], places[..., 0]], float, 1, "nearest")
    rises = np.diff(greys, axis=1)
    steps = (_ACROSS_AN_EDGE[1:] + _ACROSS_AN_EDGE[:-1]) / 2
    offsets = rises @ steps / np.maximum(rises.sum(axis=1), 1.0)
    slope, at_start = np.polyfit(_ALONG_AN_EDGE, offsets, 1)
    first = start + at_start * across
    last = end + (at_start + slope) * across
    return np.cross([*first, 1], [*last, 1])
