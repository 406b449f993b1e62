"""Writes the made-up field data of the tutorial: seed distances, yearly matrices and a map of cover."""

from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CELL = 5
GRASS, SCRUB, POND = 1, 2, -9
rng = np.random.default_rng(7)

distances = rng.gamma(shape=2, scale=2.5, size=60)
rows = [f"{seed},{metres:.1f}" for seed, metres in enumerate(distances, start=1)]
(HERE / "tutorial_seeds.csv").write_text("\n".join(["seed,metres", *rows, ""]))

rows = []
for year in range(2011, 2023):
    recruits, maturing, surviving = rng.lognormal(1.3, 0.5), rng.beta(6, 14), rng.beta(14, 6)
    rows += [f"{year},seedling,0,{recruits:.2f}", f"{year},adult,{maturing:.2f},{surviving:.2f}"]
(HERE / "tutorial_matrices.csv").write_text("\n".join(["year,to,seedling,adult", *rows, ""]))

x, y = np.meshgrid(CELL * (np.arange(32) + 0.5), CELL * (np.arange(20)[::-1] + 0.5))
cover = np.where(y > 62 + 10 * np.sin(x / 20), SCRUB, GRASS)
cover[np.hypot((x - 65) / 14, (y - 35) / 20) < 1] = POND
header = f"ncols 32\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize {CELL}\nNODATA_value {POND}"
np.savetxt(HERE / "tutorial_cover.asc", cover, fmt="%d", header=header, comments="")
