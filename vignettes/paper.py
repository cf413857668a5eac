# %% [markdown]
# # A whole paper from one study
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). The central reading of the tumour, `histol`, is known only for those who
# relapsed and for a random subcohort. **This page makes the tables and figures of a typical
# biomarker paper.** Age at diagnosis plays the part of the marker.
#
# First declare the study. Its `labels` give variables and levels the names that a reader will see.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

labels = {
    "age": "Age, months",
    "histol": "Histology",
    "stage": "Stage",
    "study": "Trial",
}
labels |= {
    "FH": "Favourable",
    "UH": "Unfavourable",
    "rel=0": "No relapse",
    "rel=1": "Relapse",
}
outcome, design = "Surv(edrel/365.25, rel)", nested.CaseCohort("in.subcohort")
study = nested.Study(
    nested.load_nwtco(),
    design,
    measured="histol",
    outcome=outcome,
    labels=labels,
)

# %% [markdown]
# ## Who was studied
#
# A paper opens with a flow diagram, and with a table that describes the cohort.

# %%
study.plot().figure.savefig(figures / "paper_flow.png", dpi=130)

# %%
print(nested.describe("age + stage + histol", study, by="rel").table())

# %% [markdown]
# The counts are of the children who were measured. The means and percentages are weighted, and so
# describe the cohort. Those who relapsed were older, at a later stage, and four times as likely to
# have unfavourable histology.
#
# ## Dose and response, in three models
#
# `update` refits a model with further terms; the dots stand for what the formula already has.
# `dose_response` then gives the marker's hazard ratios by quartile, a test for trend, and the ratio
# per standard deviation (SD). The quartiles are the cohort's, though the sample is rich in cases.

# %%
models = {"Crude": nested.coxph(f"{outcome} ~ age", study)}
models["With histology"] = models["Crude"].update(". ~ . + histol")
models["And stage"] = full = models["With histology"].update(". ~ . + stage")
doses = {name: fit.dose_response("age") for name, fit in models.items()}
print(nested.table(doses, {"Events": "Relapses"}))
nested.forest(doses).figure.savefig(figures / "paper_models.png", dpi=130)

# %% [markdown]
# The oldest quarter has 1.66 times the hazard of the youngest, but only 1.09 times at a given
# histology and stage. A trend and a ratio per SD both assume a straight line, so look at the spline
# before you quote them.

# %%
ax = doses["And stage"].plot()
ax.figure.savefig(figures / "paper_spline.png", dpi=130)

# %% [markdown]
# It shows what they hide: the hazard is least between two and three years of age.
#
# ## Histology within subgroups
#
# `subgroups` gives the hazard ratio of one term within each level of other variables, and tests
# whether those ratios differ.

# %%
subgroups = full.subgroups(["stage", "study"], "histol")
print(subgroups.table())
subgroups.plot().figure.savefig(figures / "paper_subgroups.png", dpi=130)

# %% [markdown]
# Unfavourable histology is harmful in every subgroup. Its ratio looks greater at stage IV and in
# the third trial, but chance could explain either difference (p = 0.27 and 0.07).
#
# ## Standardized risks at five years
#
# Hazard ratios do not say how many children relapse. `stdsurv` gives the risk if the whole cohort,
# with its own stages and ages, had one histology or the other. `cuminc=True` plots risk in the
# place of survival.

# %%
risks = nested.stdsurv(
    outcome,
    "histol",
    "stage + age",
    study,
    timeofinterest=5,
    standardize="cohort",
    cuminc=True,
    verbose=False,
)
print(risks.table(of="risk"))
ax = risks.plot(xlab="Years", xmax=10)
ax.figure.savefig(figures / "paper_risks.png", dpi=130)

# %% [markdown]
# The risk is 11.1% with favourable histology and 38.5% with unfavourable. Each table here has a
# `save` method, which writes it for Word, Excel or LaTeX: see
# [Tables and figures](../docs/guide/tables.md).
