# %% [markdown]
# # A two-phase case-control study
#
# Breslow and Chatterjee (Applied Statistics 1999) used the National Wilms Tumor Study to ask **how
# to analyse a binary outcome when one covariate is known only in a second phase**. Relapse, stage
# and the local reading of histology, `instit`, are known for all 4,028 children. The central
# reading, `histol`, is known here for those who relapsed and for a random subcohort. This is their
# weighted analysis, on the data that R's survival package has, so the figures are not quite their
# own.
#
# We declare the sample as stratified by relapse and by the local reading. No time of follow-up is
# needed.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()
labels = {
    "histol": "Histology",
    "instit": "Local histology",
    "FH": "Favourable",
    "UH": "Unfavourable",
    "stage": "Stage",
    "age": "Months of age",
    "rel=0": "No relapse",
    "rel=1": "Relapse",
}
study = nested.Study(
    wilms, nested.Stratified("rel + instit"), measured="histol", labels=labels
)
print(study.sampling)

# %% [markdown]
# ## Who was in the study
#
# `describe` makes a paper's first table. Here age is shown by its median, and `cohort=True` adds a
# column for what is known of everyone.

# %%
described = nested.describe("age + stage + instit + histol", study, by="rel")
print(described.table(median="age", cohort=True))

# %% [markdown]
# Half of the sample relapsed, but only a seventh of the cohort. So 21% of the sample have
# unfavourable histology, and the weights bring that down to 12% of the cohort:

# %%
print(nested.describe("histol", study).tidy().round(3))

# %% [markdown]
# ## Relapse by stage and histology
#
# Their logistic model has stage, histology and the interaction of the two. The sample was not drawn
# by stage, but stage is known for everyone, so the strata can be divided by it after the fact.

# %%
finer = nested.Study(
    wilms,
    nested.Stratified("rel + instit + stage"),
    measured="histol",
    labels=labels,
)
model = "rel ~ histol * stage"
four = nested.glm(model, study, family="binomial")
sixteen = nested.glm(model, finer, family="binomial")
print(sixteen)
sixteen.plot().figure.savefig(figures / "two_phase_forest.png", dpi=130)

# %% [markdown]
# At stage I, unfavourable histology multiplies the odds of relapse by 3.6. At stage IV it
# multiplies them by a further 6.4, but few children carry that estimate, as the note says.
#
# The trials did read every slide, so the answer is known. Here are the log odds ratios and their
# standard errors with four strata, with sixteen, and from the complete data.

# %%
everyone = nested.glm(
    model, "1", nested.load_nwtco(complete=True), family="binomial"
)
compared = four.tidy()[["term"]]
fits = {"four": four, "sixteen": sixteen, "everyone": everyone}
for name, fit in fits.items():
    compared[[name, f"{name}_se"]] = fit.tidy()[["estimate", "std_error"]]
print(compared.round(3).to_string(index=False))

# %% [markdown]
# With the finer strata, the standard errors of stage are nearly the whole cohort's.
#
# ## Risks, and their difference
#
# As the weights restore the cohort, the intercept means something, which it does not in an ordinary
# case-control study. So the model can predict each kind of child's risk of relapse.

# %%
children = (
    wilms[["histol", "stage"]]
    .dropna()
    .drop_duplicates()
    .sort_values(["histol", "stage"])
)
print(
    children.join(sixteen.predict(children)).round(3).to_string(index=False)
)

# %% [markdown]
# The identity link gives a difference of risks in the place of an odds ratio.

# %%
linear = nested.glm("rel ~ histol", finer, family="binomial", link="identity")
print(linear.table())

# %% [markdown]
# These risks take no account of the length of follow-up. `rates` does, in relapses per 1,000
# person-years.

# %%
print(nested.rates("Surv(edrel/365.25, rel) ~ histol", finer).table())

# %% [markdown]
# ## How good is the local reading?
#
# This is a validation study, which needs no outcome. Describe the local reading (`level`) within
# each central class (`group`).

# %%
print(nested.describe("instit", study, by="histol").tidy().round(3))

# %% [markdown]
# The local hospitals found 67% of the unfavourable tumours, which is their sensitivity. Their
# specificity is 98%.
