"""Write database_herbs.rda: invented matrices, laid out as COMPADRE's lists are. Needs rdata."""

from pathlib import Path

import numpy as np
import pandas as pd
import rdata

SURVIVAL = np.array([[0.1, 0, 0], [0.2, 0.45, 0.1], [0.01, 0.3, 0.85]])
SEEDS = np.array([[0, 1.5, 12], [0, 0, 0], [0, 0, 0]])
CLONES = np.array([[0, 0, 0], [0, 0, 0.1], [0, 0, 0]])
STUDIES = [("Herba_ficta", 2001, 1.0), ("Herba_ficta", 2002, 0.5), ("Herba_ignota", 2001, np.nan)]


def text(words):
    return pd.Series(words, dtype=object)


def parts(seed_crop):
    seeds = SEEDS * seed_crop
    return {"matA": SURVIVAL + seeds + CLONES, "matU": SURVIVAL, "matF": seeds, "matC": CLONES}


species, years, seed_crops = zip(*STUDIES, strict=True)
database = {
    "metadata": pd.DataFrame({"SpeciesAuthor": text(species), "MatrixStartYear": np.array(years, float)}),
    "matrixClass": [pd.DataFrame({"MatrixClassAuthor": text(["seedling", "small", "large"])})] * len(STUDIES),
    "mat": [parts(seed_crop) for seed_crop in seed_crops],
}
rdata.write_rda(Path(__file__).with_name("database_herbs.rda"), {"herbs": database})
