# %% [markdown]
# # From a marker to a patient's risk
#
# The Mayo Clinic followed 1,373 people with a monoclonal gammopathy (MGUS). Some progress to a
# plasma-cell cancer, and most die first. **How does the risk of progression vary with the size of
# the serum spike, and does measuring it improve prediction?**
#
# The times, outcomes and measurements are real. The sampling is simulated: the spike is kept for a
# sample that was drawn by outcome, so `status` is the study's sampling model. `mspike` is the spike
# in g/dl, and `spike` says whether it is high (1.5 or more) or low.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

mgus = nested.load_mgus2()
mgus["years"] = mgus["time"] / 12
mgus["status"] = pd.Categorical.from_codes(
    mgus["cause"], ["censored", "progression", "death"]
)
mgus["mspike"] = mgus["mspike"].where(mgus["spike"].notna())

outcome = "Surv(years, status)"
study = nested.Study(mgus, "status", measured="mspike", outcome=outcome)
print(study.sampling)

# %% [markdown]
# ## The hazard ratio
#
# `ns()` is a natural spline, which lets the log hazard bend along the marker. Its coefficients say
# little, so `hazard_ratio` compares chosen values with a reference, here 1 g/dl. Age and sex are
# the same on both sides, so their values do not matter.

# %%
rate = nested.coxph(
    "Surv(years, status == 'progression') ~ ns(mspike, df=2) + age + sex",
    study,
)
reference = {"mspike": 1.0, "age": 70, "sex": "F"}
spikes = [0.5, 1.0, 1.5, 2.0]
ratios = rate.hazard_ratio(
    pd.DataFrame(reference | {"mspike": spikes}, spikes), reference
)
print(ratios[["estimate", "conf_low", "conf_high"]].round(2))

# %% [markdown]
# A spike of 2 g/dl goes with 2.35 times the rate of progression.
#
# ## Absolute risk, when death competes
#
# With `cause=`, `stdsurv` standardizes the cumulative incidence of progression to the cohort's ages
# and sexes. It fits a second Cox model, for death, since those who die can no longer progress.

# %%
standard = {
    "cause": "progression",
    "timeofinterest": 15,
    "standardize": "cohort",
}
by_level = nested.stdsurv(
    outcome, "spike", "age + sex", study, exposureofinterest="low", **standard
)

# %% [markdown]
# If everyone had a high spike, 14% would progress within 15 years. If everyone had a low one, 6%
# would.
#
# The area under a curve of risk is the time lost: the mean number of the first 15 years that come
# after progression. A high spike costs about nine months more than a low one.

# %%
lost = by_level.rmst(15)
more = by_level.contrast("high", "low", 15, of="rmst")
print(lost.round(2), more.round(2), sep="\n\n")

# %% [markdown]
# ## Risk along the marker
#
# `at=` standardizes at each of some values, so that the spike need not be cut in two. The histogram
# is of the weighted sample, and so stands for the cohort.

# %%
at = {"mspike": np.linspace(0.3, 2.4, 22)}
along = nested.stdsurv(
    outcome,
    "ns(mspike, df=2)",
    "age + sex",
    study,
    at=at,
    verbose=False,
    **standard,
)
ax = along.plot(
    xlab="Serum spike (g/dl)", ylab="Risk of progression in 15 years"
)
ax.figure.savefig(figures / "mgus_marker.png", dpi=130)

# %% [markdown]
# ## Each patient's risk
#
# We build two risk scores: an old one from age and sex, and a new one that adds the spike. A score
# looks better than it is when it is judged on the members to whom it was fitted. So both models are
# fitted on a random half, chosen with `subset=`, which keeps the whole cohort's weights. Everyone
# has age and sex, so the old model takes the whole cohort, whose design is `"1"`.

# %%
mgus["training"] = np.random.default_rng(1).random(len(mgus)) < 0.5
study = study.assign(training=mgus["training"])
training = {"cause": "progression", "subset": "training"}
old = nested.finegray(f"{outcome} ~ age + sex", "1", mgus, **training)
new = nested.finegray(f"{outcome} ~ age + sex + mspike", study, **training)

patients = pd.DataFrame(
    {"age": [60, 60, 80, 80], "sex": "F", "mspike": [1.0, 2.0, 1.0, 2.0]}
)
print(patients.join(new.predict_risk(patients, 15)).round(3))

# %% [markdown]
# `estimate` is the risk of progression within 15 years. It is lower for the older women, because
# more of them die first.
#
# ## Does the spike improve prediction?
#
# Give each member both scores, and let the other half judge them. The concordance and the AUC say
# how well a score ranks people, and are 0.5 for chance. The Brier score is its mean squared error.
# The ratio of observed to expected events should be near 1. Those who died first did not progress,
# and count as controls.

# %%
study = study.assign(
    old=old.predict_risk(mgus, 15)["estimate"],
    new=new.predict_risk(mgus, 15)["estimate"],
)
judged = nested.validate(
    f"{outcome} ~ old + new",
    study,
    time=15,
    cause="progression",
    subset="!training",
)

# %%
print(judged.contrast("new", "old").round(3).to_string())
names = ["Age and sex", "With the spike"]
ax = judged.plot("roc", legend_text=names)
ax.figure.savefig(figures / "mgus_roc.png", dpi=130)

# %% [markdown]
# Age and sex alone do no better than chance. The spike raises the concordance and the AUC, but the
# intervals of both gains include 0, and the Brier score is no lower. A clear hazard ratio does not
# make a clear gain in prediction.
#
# ## Are the predicted risks right?
#
# Calibration groups people by their predicted risk, and sets it beside the risk that was observed.
# This half has few progressions, so it takes four groups, and not the usual ten.

# %%
columns = ["score", "group", "nevent", "predicted", "observed"]
print(judged.calibration(4)[columns].round(3))
ax = judged.plot(
    "calibration",
    groups=4,
    legend_text=names,
    xlab="Predicted risk in 15 years",
)
ax.figure.savefig(figures / "mgus_calibration.png", dpi=130)

# %% [markdown]
# The new score's risks are too extreme: too low in the lowest group, and too high in the highest.
# That is usual for a model that was fitted to few events. [Predicting risk](../docs/guide/risk.md)
# says more.
