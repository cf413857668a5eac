# %% [markdown]
# # Absolute risk when censoring is informative
#
# A simulated cohort of 20,000 is followed for 15 years. Tumour grade is read only for the cases
# and one control for each. Members who are `exposed` relapse sooner, and also drop out sooner.
# What is the risk of relapse with each grade?

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

data = nested.simulate_ipcw(20_000, informative=True, seed=1)
formula, times = "Surv(time, event) ~ grade", [5, 10, 15]
print(data.head())

# %% [markdown]
# ## Weighting for the sampling and the censoring
#
# Each sampled member whose status is known stands in for the unsampled, and for those like them
# who dropped out. A Cox model of the censoring says who is like whom.

# %%
fit = nested.ipcw(formula, "event", data, times=times, censoringmod="exposed", n_boot=100, seed=1)

# %%
print(fit.sampling)
print(fit.contrast("high", "low", 10, "ratio"))

# %% [markdown]
# ## What the censoring model buys
#
# The default, `censoringmod="1"`, takes those who drop out to be like those who stay, and so
# gives risks that are too low. The doubly robust estimator mends that if its model of the event
# is right. As the data are simulated, we can also count the risks with nothing hidden.
# `n_boot=0` skips the standard errors. A declared study serves both fits.

# %%
study = nested.Study(data, "event", measured="grade", outcome="Surv(time, event)")
quick = {"times": times, "n_boot": 0, "verbose": False}
naive = nested.ipcw(formula, study, **quick)
robust = nested.ipcw(formula, study, method="dr", outcomemod="grade + exposed", **quick)

table = fit.tidy()[["group", "time"]]
table = table.assign(
    truth=[(data.true_time[data.true_grade == g] <= t).mean() for g, t in table.to_numpy()],
    naive=naive.tidy().estimate,
    cox=fit.tidy().estimate,
    doubly_robust=robust.tidy().estimate,
)
print(table.round(3))

# %% [markdown]
# ## A figure
#
# The risk is estimated only at the chosen times, so it is drawn as points with their intervals.

# %%
ax = fit.plot(main="Simulated cohort", xlab="Years", ylab="Risk of relapse", at_risk=True)
ax.figure.savefig(figures / "censoring_weights.png", dpi=130)
