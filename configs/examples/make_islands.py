"""Writes the invented map of islands.toml and strait.toml. Each example takes its own copy with it."""

from pathlib import Path

import numpy as np

CELL, SEA, SCRUB, MEADOW = 0.5, -9, 1, 2
ISLANDS = [(7, 9, 5.5, 6.5), (18.5, 15, 4.5, 3.5), (19, 5, 3, 2.4), (28, 17.5, 2.8, 4), (29, 6, 1.6, 2)]

x, y = np.meshgrid(CELL * (np.arange(64) + 0.5), CELL * (np.arange(48)[::-1] + 0.5))
cover = np.full(x.shape, SEA)
for number, (east, north, half_width, half_height) in enumerate(ISLANDS):
    offset = (x - east) / half_width + 1j * (y - north) / half_height
    coast = 1 + 0.12 * np.sin(3 * np.angle(offset) + number) + 0.07 * np.cos(5 * np.angle(offset))
    cover[np.abs(offset) < coast] = MEADOW
cover[(cover == MEADOW) & (np.sin(0.7 * x + 1) + np.cos(0.6 * y - 0.3 * x) > 0.6)] = SCRUB
header = f"ncols 64\nnrows 48\nxllcorner 0\nyllcorner 0\ncellsize {CELL}\nNODATA_value {SEA}"
for name in ("islands", "strait"):
    np.savetxt(Path(__file__).with_name(f"{name}_cover.asc"), cover, fmt="%d", header=header, comments="")
