# %% [markdown]
# # Gaps in the confounders
#
# In the National Wilms Tumor Study, the central laboratory's histology is known for the children
# who relapsed and for a random subcohort. Suppose that the records of stage and age were incomplete
# too. **How do we keep those children in the paper?**
#
# The cohort is real, and its gaps are simulated, so that we can check the answer. The stage is lost
# most often for the children who had an unfavourable tumour and relapsed, as if their records had
# moved to another hospital. Age is lost by chance.

# %%
import warnings
from pathlib import Path

import numpy as np

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

wilms, rng = nested.load_nwtco(), np.random.default_rng(1)
moved = (wilms["rel"] == 1) & (wilms["histol"] == "UH")
lost = rng.random(len(wilms)) < np.where(moved, 0.5, 0.12)
gaps = wilms.assign(
    stage=wilms["stage"].mask(lost),
    age=wilms["age"].mask(rng.random(len(wilms)) < 0.1),
)

outcome = "Surv(edrel/365.25, rel)"
whole, study = (
    nested.Study(
        data,
        nested.CaseCohort("in.subcohort"),
        measured="histol",
        outcome=outcome,
    )
    for data in (wilms, gaps)
)

# %% [markdown]
# ## The complete cases
#
# A model leaves out whoever lacks one of its variables. The flow shows the loss, and a warning says
# that it fell unevenly.

# %%
model = f"{outcome} ~ histol + stage + age"
with warnings.catch_warnings(action="ignore"):
    complete = nested.coxph(model, study)
print(complete.flow())
print(complete.warnings[0])

# %% [markdown]
# ## Imputing
#
# `impute` fills the gaps twenty times. The histology and the outcome are predictors without being
# named. In `using` goes whatever else the analyses will read, or might foretell the gaps.

# %%
imputed = study.impute(
    "stage + age", using="instit + study", seed=1, verbose=False
)
print(imputed.imputations.table())
imputed.imputations.plot().figure.savefig(
    figures / "imputation_checks.png", dpi=130
)

# %% [markdown]
# On the left, each data set's imputed values lie beside the observed. They need not agree: the
# children who lack a stage relapsed more often, and so should have later stages. On the right, the
# chains mingle and have no trend, so ten iterations were enough.
#
# ## The paper
#
# Every analysis takes the imputed study, runs on each data set, and pools the results. No measured
# child is now left out.

# %%
fit = nested.coxph(model, imputed)
print(fit.flow())
print(nested.describe("stage + age", imputed, by="histol").table())

# %% [markdown]
# As we made the gaps ourselves, we can set both analyses beside the one without them.

# %%
fits = {
    "No gaps": nested.coxph(model, whole),
    "Complete cases": complete,
    "Imputed": fit,
}
print(nested.table(fits, terms="histol"))

# %% [markdown]
# The complete cases understate the hazard ratio, and imputing restores it. The same holds for the
# risk of relapse by five years, standardized to the cohort's stages and ages.

# %%
studies = {"No gaps": whole, "Complete cases": study, "Imputed": imputed}
for name, own in studies.items():
    risks = nested.stdsurv(
        outcome,
        "histol",
        "stage + age",
        own,
        standardize="cohort",
        timeofinterest=5,
        cuminc=True,
        missvarwarn=False,
        verbose=False,
    )
    table = risks.estimates(5).tidy().set_index("group")
    print(name, table.loc[:"UH", :"conf_high"].round(3), sep="\n")

# %% [markdown]
# Imputing worked because the gaps depended only on what it knew: the histology and the outcome. Had
# they depended on the stage itself, neither analysis would be safe. So report both.
# [The guide](../docs/guide/imputation.md) says what to put in `using`, and how to choose `m`.
