# %% [markdown]
# # Absolute risk when censoring is informative
#
# A simulated cohort of 20,000 is followed for 15 years. Tumour grade is read only for the cases and
# one control for each. Members who are `exposed` relapse sooner, and also drop out sooner. So those
# who stay are healthier than those who leave, and a Kaplan-Meier curve would be too hopeful. **What
# is the risk of relapse with each grade?**
#
# `true_time` and `true_grade` are what a real study could not see. We use them only to check the
# answer.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

data = nested.simulate_ipcw(20_000, informative=True, seed=1)
print(data.head().round(2))

# %% [markdown]
# ## The study
#
# Whether a member relapsed decided whether the grade was read, so `event` is the sampling model.

# %%
study = nested.Study(
    data, "event", measured="grade", outcome="Surv(time, event)"
)
print(study.sampling)

# %% [markdown]
# ## Weighting for the sampling and the censoring
#
# `ipcw` stands for inverse probability of censoring weights. Each sampled member whose status is
# known stands in for the unsampled, and also for similar members who dropped out. `censoringmod` is
# a Cox model of dropping out, and says who is similar to whom. The standard errors come from the
# bootstrap; use more replicates for a report.

# %%
formula, times = "Surv(time, event) ~ grade", [5, 10, 15]
fit = nested.ipcw(
    formula, study, times=times, censoringmod="exposed", n_boot=100, seed=1
)

# %% [markdown]
# The risk is estimated only at the chosen times, so it is drawn as points with their intervals.

# %%
print(fit.contrast("high", "low", 10, "ratio").round(2))
ax = fit.plot(
    main="Simulated cohort",
    xlab="Years",
    ylab="Risk of relapse",
    at_risk=True,
)
ax.figure.savefig(figures / "censoring_weights.png", dpi=130)

# %% [markdown]
# By ten years, 59% of those with a high grade have relapsed, which is 1.7 times the risk with a low
# one.
#
# ## What the censoring model buys
#
# The default, `censoringmod="1"`, takes those who drop out to be like those who stay. The doubly
# robust estimator, `method="dr"`, adds a model of the event, and is right if either model is. We
# set both beside our fit, and beside the true risks. `n_boot=0` skips the standard errors.

# %%
quick = {"times": times, "n_boot": 0, "verbose": False}
naive = nested.ipcw(formula, study, **quick)
robust = nested.ipcw(
    formula, study, method="dr", outcomemod="grade + exposed", **quick
)

table = fit.tidy()[["group", "time"]]
table = table.assign(
    truth=[
        (data.true_time[data.true_grade == g] <= t).mean()
        for g, t in table.to_numpy()
    ],
    naive=naive.tidy().estimate,
    cox=fit.tidy().estimate,
    doubly_robust=robust.tidy().estimate,
)
print(table.round(3))

# %% [markdown]
# The naive risks are all too low, by up to four percentage points. The other two are within one
# point of the truth. [Censoring weights](../docs/guide/ipcw.md) says what each assumes.
