"""The benchmark's inputs: read from a folder, or generated as stand-ins of the same kinds."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Inputs:
    """Each method takes a file's name, and reads that file or makes up its like."""

    folder: Path | None
    tiny: bool

    def count(self, points: int) -> int:
        return min(points, 60 + points // 1000) if self.tiny else points

    def side(self, cells: int) -> int:
        return 8 + cells // 64 if self.tiny else cells

    def colours(self, name: str, count: int, whole: bool = False) -> Array:
        """`count` points in the RGB cube, or if `whole` as many as the file has."""
        random, count = _random(name), self.count(count)
        if self.folder is None:
            return _palette(random, count)
        known = self._read(name)
        if count <= len(known) or whole:
            return known if whole and not self.tiny else known[:count]
        # More colours than the file has: its own, moved by up to a level so that none repeats.
        return np.asarray(random.choice(known, count) + random.uniform(-1, 1, (count, 3)) / 255)

    def photograph(self, name: str, side: int) -> Array:
        """A square histogram with mass nearly everywhere."""
        side = self.side(side)
        return _histogram(self._read(name) if self.folder else _clouds(_random(name), side), side)

    def drawing(self, name: str, side: int, invert: bool = False) -> Array:
        """A square histogram of a digit or a shape, on an empty background."""
        if self.folder is None:
            return _histogram(_stroke(_random(name), side), self.side(side))
        return _histogram(255 - self._read(name) if invert else self._read(name), self.side(side))

    def drawings(self, name: str, count: int) -> Array:
        """`count` pictures of 28 by 28 pixels, one a row."""
        random, count = _random(name), self.count(count)
        if self.folder is None:
            return np.stack([_stroke(random, 28).ravel() for _ in range(count)])
        return self._read(name)[:count]

    def _read(self, name: str) -> Array:
        assert self.folder is not None
        path = self.folder / name
        if path.suffix == ".png":
            return np.asarray(Image.open(path).convert("L"), float)
        if path.suffix == ".npy":
            return np.asarray(np.load(path), float)
        lines = path.read_text().splitlines()
        return np.loadtxt(lines[lines[0][0].isalpha() :], delimiter=",")


def _random(name: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))


def _histogram(levels: Array, side: int) -> Array:
    if levels.shape != (side, side):
        picture = Image.fromarray(levels.astype(np.float32))
        levels = np.asarray(picture.resize((side, side), Image.Resampling.BILINEAR), float)
    return np.asarray(levels / levels.sum())


def _palette(random: np.random.Generator, count: int) -> Array:
    """A photograph's colours: a few hues, each from shade to light, in 256 levels."""
    hues = random.uniform(0.1, 0.9, (6, 3))
    chosen = random.choice(hues, count, p=random.dirichlet(np.full(6, 2.0)))
    colours = chosen * random.normal(1, 0.25, (count, 1)) + random.normal(0, 0.03, (count, 3))
    return np.asarray(np.round(255 * colours.clip(0, 1)) / 255)


def _clouds(random: np.random.Generator, side: int) -> Array:
    """Grey levels with a photograph's spectrum."""
    frequencies = np.fft.fftfreq(side, 1 / side)
    spectrum = (1 + np.hypot.outer(frequencies, frequencies)) ** -1.5
    levels = np.fft.ifft2(spectrum * np.exp(2j * np.pi * random.random((side, side)))).real
    return np.asarray((128 + 55 * (levels - levels.mean()) / levels.std()).clip(1, 255))


def _stroke(random: np.random.Generator, side: int) -> Array:
    """A thick, bent line, like a handwritten digit."""
    picture = Image.new("L", (side, side))
    corners = (side * random.uniform(0.2, 0.8, 10)).tolist()
    ImageDraw.Draw(picture).line(corners, fill=255, width=side // 10, joint="curve")
    return np.asarray(picture.filter(ImageFilter.GaussianBlur(0.5)), float)
