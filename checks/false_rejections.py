"""How often `validate` rejects the conjecture where it is a theorem: one stage, and monotone growth.

    python checks/false_rejections.py [RUNS [FIRST]]

Each run has its own random model. The check fails if over 1% are rejected, or if a pushed front is not.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import spreadwave

TESTS = Path(__file__).parents[1] / "tests"
CORRELATIONS = (0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
# In each, growth per head falls with density, and the next density rises with this one.
RATES = ("{R} / (1 + n)", "{R} / (1 + {R} * n)", "{R} / sqrt(1 + n)", "{R} / (1 + n^2)^0.5")


def random_model(number):
    generator = np.random.default_rng(number)

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    correlation = CORRELATIONS[number % len(CORRELATIONS)]
    if pick(True, False):
        years = {"process": "ar1", "mean": 0, "sd": 1, "correlation": correlation}
        growth = f"exp({pick(0.3, 0.6, 1.0)} + {pick(0.1, 0.3, 0.5)} * y)"
        width = pick("1", "1", "(1 + 0.5 * sin(y))")
    else:
        frequency = pick(0.1, 0.3, 0.5, 0.8)
        years = {
            "process": "markov",
            "states": ["g", "b"],
            "frequency": frequency,
            "correlation": correlation,
        }
        growth = f"where(y == 'g', {pick(2, 5, 12)}, {pick(1.02, 1.1, 1.5)})"
        width = pick("1", "1", "where(y == 'g', 2, 1)", "where(y == 'g', 1, 2)")
    gaussian, laplace = {"type": "gaussian", "sd": width}, {"type": "laplace", "scale": width}
    parts = [gaussian | {"weight": 0.9}, {"type": "gaussian", "sd": 3, "weight": 0.1}]
    kernel = pick(gaussian, laplace, {"type": "mixture", "components": parts})
    return spreadwave.Model(
        stages=["n"],
        environment={"y": years},
        transitions=[
            {
                "from": "n",
                "to": "n",
                "rate": pick(*RATES).format(R=growth),
                "kernel": kernel | {"shift": pick(0, 0, 0, 0.5, -1.2, 5)},
            }
        ],
        release={"density": pick(0.01, 1.0), "half_width": pick(1.0, 10.0)},
        front={"threshold": pick(1e-2, 1e-3, 1e-6)},
        run={
            "steps": pick(60, 120, 200, 300, 500, 800, 1200),
            "replicates": pick(5, 10, 20, 40),
            "seed": number,
        },
    )


def main(runs=200, first=0):
    counts = Counter()
    for number in range(first, first + runs):
        began = time.process_time()
        result = spreadwave.validate(random_model(number), workers=1, progress=False)
        counts[result.verdict] += 1
        print(f"{number} ({time.process_time() - began:.1f} s) {result.verdict}: {result.reason}", flush=True)
    pushed = [
        spreadwave.load(TESTS / "reference" / "weak_allee.toml", k=3),
        spreadwave.load(TESTS / "faults" / "numbers" / "shift_hides_pushed.toml"),
    ]
    verdicts = [spreadwave.validate(model, workers=1, progress=False).verdict for model in pushed]
    print(f"{runs} runs: {dict(counts)}. Pushed fronts: {verdicts}")
    return int(counts["rejected"] > 0.01 * runs or set(verdicts) != {"rejected"})


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
