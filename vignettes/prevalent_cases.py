# %% [markdown]
# # A case-control study with prevalent cases
#
# A simulated study has 500 controls and 500 newly diagnosed, or *incident*, cases. It also has 500
# *prevalent* cases, who were diagnosed up to 30 years before they were sampled. **Can the prevalent
# cases be used, though they had to survive to be in the study?**
#
# `x1` raises the odds of disease, with a log odds ratio of 1, and also shortens survival. `x2` does
# the opposite. Here are the means of the three groups.

# %%
from pathlib import Path

import pandas as pd

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

data = nested.simulate_prevcc(censoring=0.5, seed=1)
print(data.groupby("group", observed=True).mean().round(2))

# %% [markdown]
# The prevalent cases are survivors, so in `x1` and `x2` they look much like the controls. Pooling
# them with the incident cases would hide much of both effects.
#
# ## Allowing for survival
#
# `prevcc` takes two formulas: one for the odds of disease, and one for survival after it. There is
# no cohort here, and so no study or design to declare.
#
# Times count from diagnosis. A prevalent case's `entry` is the *backward time*, from diagnosis to
# sampling, and `xi` is the longest that the study admitted. The standard errors come from the
# bootstrap; use more replicates for a report.

# %%
formula, survival = "group ~ x1 + x2", "Surv(entry, exit, died) ~ x1 + x2"
fit = nested.prevcc(formula, survival, data, xi=30, n_boot=100, seed=1)
print(fit.summary())
ax = fit.plot(main="Simulated study with prevalent cases")
ax.figure.savefig(figures / "prevalent_cases.png", dpi=130)

# %% [markdown]
# Under "Odds of disease", the log odds ratios are 1.10 and −1.01, close to the true 1 and −1.
#
# ## The other methods, and the bias that they remove
#
# The methods differ in how they estimate survival. The default, `"em"`, fits a Cox model by its
# full likelihood, and `"cox"` by the partial likelihood. `"joint"` assumes Weibull survival.
# `"ipcc"` does so too, and needs no follow-up. Last comes a model in which survival depends on
# nothing, which amounts to pooling all the cases.

# %%
fits = {"em": fit}
for method in ("cox", "joint", "ipcc"):
    fits[method] = nested.prevcc(
        formula, survival, data, method=method, xi=30, se="sandwich"
    )
alike = "Surv(entry, exit, died) ~ 1"
fits["pooled"] = nested.prevcc(
    formula, alike, data, method="cox", xi=30, se="sandwich"
)
log_odds = {name: one.coef["odds"] for name, one in fits.items()}
print(pd.DataFrame(log_odds).round(2))

# %% [markdown]
# The four methods agree, and pooling halves both log odds ratios.
# [Prevalent cases](../docs/guide/prevcc.md) says how to choose among them.
