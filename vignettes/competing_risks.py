# %% [markdown]
# # Progression and death in MGUS
#
# The Mayo Clinic followed 1,373 people with a monoclonal gammopathy (MGUS). It may progress to a
# plasma-cell cancer (`cause` 1), but the patients are old, and most die first (`cause` 2). Death is
# a *competing risk*: those who die can no longer progress. **Does a high serum spike raise the risk
# of progression?**
#
# The times and outcomes are real. The sampling is simulated: `spike` is kept for a sample that was
# drawn by outcome.

# %%
from pathlib import Path

import pandas as pd

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

mgus = nested.load_mgus2()
mgus["years"] = mgus["time"] / 12
mgus["status"] = pd.Categorical.from_codes(
    mgus["cause"], ["censored", "progression", "death"]
)
# The first level is the reference.
mgus["spike"] = pd.Categorical(mgus["spike"], ["low", "high"])

# %% [markdown]
# ## The study
#
# The first level of a categorical status means censoring, and the others are the causes. Each
# outcome had a sampling fraction of its own, so `status` is also the sampling model.

# %%
outcome = "Surv(years, status)"
study = nested.Study(mgus, "status", measured="spike", outcome=outcome)
print(study.sampling)

# %% [markdown]
# ## Cumulative incidence
#
# The cumulative incidence of a cause is the share of people who have had it by a given time.
# `cuminc` estimates it for each cause and group.

# %%
risks = nested.cuminc(
    f"{outcome} ~ spike", study, exposureofinterest="high", timeofinterest=20
)
ax = risks.plot(
    conf_int=True, at_risk=[0, 5, 10, 15, 20, 25], xmax=25, xlab="Years"
)
ax.figure.savefig(figures / "mgus_incidence.png", dpi=130)

# %% [markdown]
# By 20 years, 17% of those with a high spike have progressed, and 7% of those with a low one.
# Gray's test compares the whole curves. It finds a clear difference for progression, and none for
# death.

# %%
print(risks.test())

# %% [markdown]
# ## Why not one minus Kaplan-Meier?
#
# Treating deaths as censored asks what would happen if nobody could die. For these patients that is
# about twice the risk that they face.

# %%
no_deaths = nested.km(
    "Surv(years, cause == 1) ~ spike", study, verbose=False
).tidy(20)
actual = risks.tidy(20).query("cause == 'progression'").reset_index()
both = actual[["group"]].assign(
    cuminc=actual["estimate"], one_minus_km=1 - no_deaths["estimate"]
)
print(both.round(3))

# %% [markdown]
# ## Two regressions
#
# The Cox model describes the rate of progression among those still alive. Fine and Gray's model
# describes the cumulative incidence.

# %%
rate = nested.coxph(
    "Surv(years, cause == 1) ~ spike + sex + I(age/10)", study
)
risk = nested.finegray(
    f"{outcome} ~ spike + sex + I(age/10)", study, cause="progression"
)
print(rate.table(), risk.table(), sep="\n\n")

# %% [markdown]
# They agree on the spike, and differ on age, which is in decades. The old progress no more slowly,
# but fewer of them live to do so. Fine and Gray's model also predicts a patient's risk:

# %%
patients = pd.DataFrame(
    {"spike": ["high", "low"], "sex": "F", "age": 60},
    index=["woman, 60, high", "woman, 60, low"],
)
print(risk.predict(patients, times=[10, 20]).tidy().round(3))

# %% [markdown]
# ## When the outcome itself is sampled
#
# Suppose that some patients were lost to follow-up, and that a random 30% of those were traced
# (this too is simulated). The costly variable is now the outcome. `sampled=` marks those who have
# one, and within the stratum of the lost, the traced stand in for the rest.

# %%
tracing = nested.Stratified("lost", sampled="!is.na(time_traced)")
traced = nested.cuminc(
    "Surv(time_traced/12, cause_traced) ~ 1",
    tracing,
    mgus,
    cause=1,
    timeofinterest=20,
)

# %% [markdown]
# About 10% of the whole cohort progress within 20 years.
# [The next vignette](../docs/vignettes/risk.md) adjusts such risks for age and sex.
