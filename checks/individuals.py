"""The speeds of tests/reference/individuals/annual.toml, against those of individuals with exact positions.

python checks/individuals.py [REPLICATES]
"""

import sys
from pathlib import Path

import numpy as np

import spreadwave

MODEL = Path(__file__).parents[1] / "tests" / "reference" / "individuals" / "annual.toml"
# By carrying capacity: the mean of (X_200 - X_100) / 100, its standard error, and the sd between replicates.
TABLE = {
    3: (0.979, 0.003, 0.114),
    10: (1.271, 0.002, 0.089),
    100: (1.577, 0.003, 0.068),
    1000: (1.717, 0.004, 0.051),
}

if __name__ == "__main__":
    replicates, passed = int(sys.argv[1]) if sys.argv[1:] else 150, True
    for capacity, (mean, mean_se, sd) in TABLE.items():
        spacing = None
        for _ in ("the default spacing", "half of it"):
            settings = {"run.seed": 1, "run.replicates": replicates, "grid.spacing": spacing}
            run = spreadwave.simulate(spreadwave.load(MODEL, settings, K=capacity), progress=False)
            speeds = (
                np.concatenate([np.diff(x[:, [100, 200]]) for x in (run.front_right, -run.front_left)]) / 100
            )
            speeds = speeds[np.isfinite(speeds)]
            errors = (speeds.mean() - mean) / np.hypot(speeds.std() / np.sqrt(len(speeds)), mean_se)
            passed &= abs(errors) < 4 and abs(speeds.std() / sd - 1) < 0.15
            found = f"{speeds.mean():.3f} ({errors:+.1f} se), sd {speeds.std() / sd - 1:+.0%}"
            print(f"K = {capacity}, spacing {run.spacing:g}: {found}", flush=True)
            spacing = run.spacing / 2
    sys.exit(not passed)
