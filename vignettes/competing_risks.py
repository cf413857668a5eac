# %% [markdown]
# # Progression and death in MGUS
#
# The Mayo Clinic followed 1,373 people with a monoclonal gammopathy (MGUS). It may progress to a
# plasma-cell cancer (`cause` 1), but the patients are old, and most die first (`cause` 2). Does a
# high serum spike raise the risk of progression? The times and outcomes are real. The sampling
# is simulated: `spike` is kept for a sample that was drawn by outcome.

# %%
from pathlib import Path

import pandas as pd

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

mgus = nested.load_mgus2()
mgus["years"] = mgus["time"] / 12
mgus["status"] = pd.Categorical.from_codes(mgus["cause"], ["censored", "progression", "death"])

# %% [markdown]
# ## Cumulative incidence
#
# The first level of a categorical status is censoring. Each outcome had a sampling fraction of
# its own, so `status` is also the sampling model.

# %%
risks = nested.cuminc(
    "Surv(years, status) ~ spike", "status", mgus, exposureofinterest="high", timeofinterest=20
)
print(risks.sampling, risks.test(), sep="\n\n")

# %%
ax = risks.plot(conf_int=True, at_risk=[0, 5, 10, 15, 20, 25], xmax=25, xlab="Years")
ax.figure.savefig(figures / "mgus_incidence.png", dpi=130)

# %% [markdown]
# ## The study
#
# That was R's call. For the further analyses, declare the study once, so that they all have the
# same sample and weights.

# %%
study = nested.Study(mgus, "status", measured="spike", outcome="Surv(years, status)")

# %% [markdown]
# ## Why not one minus Kaplan-Meier?
#
# Treating deaths as censored asks what would happen if nobody could die. For these patients that
# is about twice the risk that they face.

# %%
no_deaths = nested.km("Surv(years, cause == 1) ~ spike", study, verbose=False).tidy(20)
actual = risks.tidy(20).query("cause == 'progression'").reset_index()
print(actual[["group"]].assign(cuminc=actual["estimate"], one_minus_km=1 - no_deaths["estimate"]))

# %% [markdown]
# ## Two regressions
#
# The Cox model describes the rate of progression among those still alive. Fine and Gray's
# describes the cumulative incidence. They differ on age: the old progress no more slowly, but
# fewer of them live to do so.

# %%
rate = nested.coxph("Surv(years, cause == 1) ~ spike + sex + age", study)
risk = nested.finegray("Surv(years, status) ~ spike + sex + age", study, cause="progression")
print(rate, risk, sep="\n\n")

# %%
patients = pd.DataFrame(
    {"spike": ["high", "low"], "sex": "F", "age": 60}, index=["woman, 60, high", "woman, 60, low"]
)
print(risk.predict(patients, times=[10, 20]).tidy())

# %% [markdown]
# ## When the outcome itself is sampled
#
# Suppose that some patients were lost, and that a random 30% of those were traced (this too is
# simulated). The traced stand in for the lost, and `sampled=` lets the rest lack an outcome.

# %%
tracing = nested.Stratified("lost", sampled="!is.na(time_traced)")
traced = nested.cuminc(
    "Surv(time_traced/12, cause_traced) ~ 1", tracing, mgus, cause=1, timeofinterest=20
)
