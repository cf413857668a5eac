# %% [markdown]
# # From a marker to a patient's risk
#
# The Mayo Clinic followed 1,373 people with a monoclonal gammopathy (MGUS). Some progress to a
# plasma-cell cancer, and most die first. How does the risk of progression vary with the size of
# the serum spike, and does measuring it improve prediction? The times, outcomes and measurements
# are real. The sampling is simulated: the spike is kept for a sample that was drawn by outcome.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

mgus = nested.load_mgus2()
mgus["years"] = mgus["time"] / 12
mgus["status"] = pd.Categorical.from_codes(mgus["cause"], ["censored", "progression", "death"])
mgus["mspike"] = mgus["mspike"].where(mgus["spike"].notna())

# %% [markdown]
# ## The hazard ratio
#
# A spline's coefficients say little. `hazard_ratio` compares chosen values with a reference, here
# 1 g/dl. Age and sex are the same on both sides, so their values do not matter.

# %%
rate = nested.coxph(
    "Surv(years, status == 'progression') ~ ns(mspike, df=2) + age + sex", "status", mgus
)
reference = {"mspike": 1.0, "age": 70, "sex": "F"}
spikes = [0.5, 1.0, 1.5, 2.0]
ratios = rate.hazard_ratio(pd.DataFrame(reference | {"mspike": spikes}, spikes), reference)
print(rate.sampling, ratios[["estimate", "conf_low", "conf_high"]].round(2), sep="\n\n")

# %% [markdown]
# ## The study
#
# That was R's call, with a sampling model and the data. For the further analyses, declare the study
# once, so that they all have the same sample and weights.

# %%
outcome = "Surv(years, status)"
study = nested.Study(mgus, "status", measured="mspike", outcome=outcome)

# %% [markdown]
# ## Absolute risk, when death competes
#
# `cause=` standardizes the cumulative incidence of progression to the cohort's ages and sexes,
# with a second Cox model for death.

# %%
standard = {"cause": "progression", "timeofinterest": 15, "standardize": "cohort"}
by_level = nested.stdsurv(
    outcome, "spike", "age + sex", study, exposureofinterest="low", **standard
)

# %% [markdown]
# The area under a curve of risk is the time lost: the mean number of the first 15 years that come
# after progression.

# %%
lost, more = by_level.rmst(15), by_level.contrast("high", "low", 15, of="rmst")
print(lost.round(2), more.round(2), sep="\n\n")

# %% [markdown]
# ## Risk along the marker
#
# `at=` standardizes at each of some values, so that the spike need not be cut in two. The
# histogram is of the weighted sample, and so stands for the cohort.

# %%
at = {"mspike": np.linspace(0.3, 2.4, 22)}
along = nested.stdsurv(
    outcome, "ns(mspike, df=2)", "age + sex", study, at=at, verbose=False, **standard
)
ax = along.plot(xlab="Serum spike (g/dl)", ylab="Risk of progression in 15 years")
ax.figure.savefig(figures / "mgus_marker.png", dpi=130)

# %% [markdown]
# ## Each patient's risk
#
# A score that is judged on the members to whom it was fitted looks better than it is. So both
# models are fitted on a random half, chosen with `subset=`, which keeps the whole cohort's
# weights. Everyone has age and sex, so the first needs no sampling model. `predict_risk` then
# scores everyone who has the covariates.

# %%
mgus["training"] = np.random.default_rng(1).random(len(mgus)) < 0.5
study = study.assign(training=mgus["training"])
training = {"cause": "progression", "subset": "training"}
old = nested.finegray(f"{outcome} ~ age + sex", "1", mgus, **training)
new = nested.finegray(f"{outcome} ~ age + sex + mspike", study, **training)
study = study.assign(
    old=old.predict_risk(mgus, 15)["estimate"], new=new.predict_risk(mgus, 15)["estimate"]
)

patients = pd.DataFrame({"age": [60, 60, 80, 80], "sex": "F", "mspike": [1.0, 2.0, 1.0, 2.0]})
print(patients.join(new.predict_risk(patients, 15)).round(3))

# %% [markdown]
# ## Does the spike improve prediction?
#
# The other half judges both scores. Those who died first did not progress, and count as controls.

# %%
judged = nested.validate(
    f"{outcome} ~ old + new", study, time=15, cause="progression", subset="!training"
)
print(judged.contrast("new", "old").round(3).to_string())

# %% [markdown]
# Age and sex alone do no better than chance. The spike raises the concordance and the AUC, but the
# intervals of both gains include 0, and the Brier score is no lower. A clear hazard ratio does not
# make a clear gain in prediction.

# %%
names = ["Age and sex", "With the spike"]
ax = judged.plot("roc", legend_text=names)
ax.figure.savefig(figures / "mgus_roc.png", dpi=130)

# %% [markdown]
# This half has few progressions, so the calibration takes four groups, not the usual ten.

# %%
print(judged.calibration(4).round(3).to_string())
ax = judged.plot("calibration", groups=4, legend_text=names, xlab="Predicted risk in 15 years")
ax.figure.savefig(figures / "mgus_calibration.png", dpi=130)
