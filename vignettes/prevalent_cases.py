# %% [markdown]
# # A case-control study with prevalent cases
#
# A simulated study has 500 controls, 500 newly diagnosed cases, and 500 cases who were diagnosed
# up to 30 years before they were sampled. `x1` raises the odds of disease, with a log odds ratio
# of 1, and also shortens survival. `x2` does the opposite.

# %%
from pathlib import Path

import pandas as pd

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

data = nested.simulate_prevcc(censoring=0.5, seed=1)
formula, survival = "group ~ x1 + x2", "Surv(entry, exit, died) ~ x1 + x2"
print(data.groupby("group", observed=True).mean().round(2))

# %% [markdown]
# The prevalent cases are survivors, so in `x1` and `x2` they look much like the controls.
#
# ## Allowing for survival
#
# Times count from diagnosis. A prevalent case's `entry` is the backward time, from diagnosis to
# sampling, and `xi` is the longest that the study admitted. Use more replicates for a report.

# %%
fit = nested.prevcc(formula, survival, data, xi=30, n_boot=100, seed=1)
print(fit.summary())

# %% [markdown]
# ## The other methods, and the bias that they remove
#
# `"cox"` uses the partial likelihood, `"joint"` assumes Weibull survival, and `"ipcc"` needs no
# follow-up. A model in which survival depends on nothing amounts to pooling all the cases.

# %%
fits = {"em": fit}
for method in ("cox", "joint", "ipcc"):
    fits[method] = nested.prevcc(formula, survival, data, method=method, xi=30, se="sandwich")
alike = "Surv(entry, exit, died) ~ 1"
fits["pooled"] = nested.prevcc(formula, alike, data, method="cox", xi=30, se="sandwich")
print(pd.DataFrame({name: one.coef["odds"] for name, one in fits.items()}).round(2))

# %% [markdown]
# ## A figure

# %%
ax = fit.plot(main="Simulated study with prevalent cases")
ax.figure.savefig(figures / "prevalent_cases.png", dpi=130)
