"""The simulated benchmark cohort.

    python -m benchmarks.speed.cohort N OUT.csv [SEED]

About 5% are cases of cause 1 and 5% of cause 2, at continuous times. The marker and its
quartile are measured on 80% of cause-1 cases and 4-8% of the others: about 10% of the cohort.
Sampling model: "case*stage".
"""

import sys

import numpy as np
import pandas as pd


def cohort(n: int, seed: int = 1) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    sex, stage, ageband = rng.integers(2, size=n), rng.integers(4, size=n), rng.integers(3, size=n)
    age = 45 + 10 * ageband + rng.uniform(0, 10, n)
    marker = rng.normal(0.2 * stage - 0.3, 1)
    risk = np.exp(0.3 * sex + 0.25 * stage + 0.03 * (age - 60) + 0.4 * marker)
    latent = np.stack(
        [rng.uniform(5, 15, n), rng.exponential(1 / (0.0028 * risk)), rng.exponential(190, n)]
    )
    cause = latent.argmin(axis=0)
    sampled = rng.random(n) < np.where(cause == 1, 0.8, 0.04 + 0.04 * stage / 3)
    quartile = np.where(sampled, np.digitize(marker, [-0.69, 0, 0.69]), -1)
    return pd.DataFrame(
        {
            "time": latent.min(axis=0),
            "cause": cause,
            "case": (cause == 1).astype(int),
            "sex": pd.Categorical.from_codes(sex, ["F", "M"]),
            "stage": pd.Categorical.from_codes(stage, ["I", "II", "III", "IV"]),
            "ageband": pd.Categorical.from_codes(ageband, ["45-54", "55-64", "65-74"]),
            "age": age,
            "marker": np.where(sampled, marker, np.nan),
            "quartile": pd.Categorical.from_codes(quartile, ["Q1", "Q2", "Q3", "Q4"]),
        }
    )


if __name__ == "__main__":
    cohort(int(sys.argv[1]), *map(int, sys.argv[3:4])).to_csv(sys.argv[2], index=False)
