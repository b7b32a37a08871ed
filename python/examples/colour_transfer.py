"""Gives one picture the colours of another.

    python colour_transfer.py [SOURCE TARGET] [--reg G] [--out FOLDER]

It writes recoloured.png and the figure colour_transfer.png. Without pictures, it paints two.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image, ImageOps

import slalom

Array = NDArray[np.float64]

# Colours are pooled in this many bins a channel. More is finer, and slower.
BINS = 48


def palette(picture: Array) -> tuple[Array, Array, NDArray[np.intp]]:
    """The mean colour and the share of pixels of each bin in use, and each pixel's bin."""
    pixels = picture.reshape(-1, 3)
    codes = (pixels * BINS).astype(int).clip(0, BINS - 1) @ [BINS**2, BINS, 1]
    _, bins, counts = np.unique(codes, return_inverse=True, return_counts=True)
    colours = np.stack([np.bincount(bins, channel) / counts for channel in pixels.T], axis=1)
    return colours, counts / len(pixels), bins


def transfer(source: Array, target: Array, reg: float) -> Array:
    (x, a, bins), (y, b, _) = palette(source), palette(target)
    result = slalom.solve_sample(x, y, a, b, reg=reg)
    print(f"{len(x):,} colours to {len(y):,}: {result}")
    # Each colour moves to the mean of those that it is sent to. The plan is never stored.
    shifts = result.map(x) - x
    return np.asarray((source + shifts[bins].reshape(source.shape)).clip(0, 1))


def landscape(seed: int, sky: list[list[float]], ground: list[float]) -> Array:
    """Hills that fade into a sky, whose colours are listed from the top down."""
    random = np.random.default_rng(seed)
    down, across = np.mgrid[0:1:240j, 0:1.5:360j]
    heights = np.linspace(0, 0.6, len(sky))
    picture = np.stack([np.interp(down, heights, stops) for stops in np.transpose(sky)], axis=2)
    sun = np.exp(-((np.hypot(down - 0.3, across - random.uniform(0.3, 1.2)) / 0.09) ** 2))
    picture += sun[..., None] * (1 - picture)
    for near in (0.35, 0.6, 0.8, 1.0):
        waves = sum(np.sin(k * across + random.uniform(0, 7)) / k for k in (3, 7, 13, 29))
        depth = down - (0.3 + 0.55 * near + 0.15 * waves)
        colour = near * np.array(ground) + (1 - near) * np.array(sky[-1])
        picture = np.where(depth[..., None] > 0, colour * (1 - depth[..., None]), picture)
    return np.asarray((picture + random.normal(0, 0.012, picture.shape)).clip(0, 1))


def plot(pictures: dict[str, Array], path: Path) -> None:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    for (above, below), name in zip(figure.subplots(2, 3).T, pictures, strict=True):
        above.imshow(pictures[name])
        above.set(title=name, xticks=[], yticks=[])
        colours = np.random.default_rng(0).choice(pictures[name].reshape(-1, 3), 4000)
        below.scatter(colours[:, 0], colours[:, 2], c=colours, s=4)
        below.set(xlabel="red", ylabel="blue", xlim=(0, 1), ylim=(0, 1))
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description="Gives one picture the colours of another.")
    parser.add_argument("pictures", nargs="*", type=Path, help="the source and the target")
    parser.add_argument("--reg", type=float, default=2e-3, help="larger gives smoother colours")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
    chosen = parser.parse_args()
    if len(chosen.pictures) == 2:
        upright = (ImageOps.exif_transpose(Image.open(path)) for path in chosen.pictures)
        source, target = (np.asarray(picture.convert("RGB")) / 255 for picture in upright)
    elif chosen.pictures:
        parser.error("give two pictures, or none")
    else:
        source = landscape(1, [[0.2, 0.45, 0.9], [0.8, 0.9, 0.97]], [0.2, 0.5, 0.15])
        target = landscape(
            4, [[0.25, 0.15, 0.45], [0.9, 0.4, 0.4], [1, 0.75, 0.35]], [0.2, 0.08, 0.2]
        )

    recoloured = transfer(source, target, chosen.reg)
    chosen.out.mkdir(parents=True, exist_ok=True)
    Image.fromarray((255 * recoloured).round().astype(np.uint8)).save(chosen.out / "recoloured.png")
    pictures = {"source": source, "target": target, "source in the target's colours": recoloured}
    plot(pictures, chosen.out / "colour_transfer.png")


if __name__ == "__main__":
    main()
