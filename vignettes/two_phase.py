# %% [markdown]
# # A two-phase case-control study: the first table, and logistic regression
#
# Breslow and Chatterjee (Applied Statistics 1999) used the National Wilms Tumor Study to show how
# to analyse a binary outcome when one covariate is known only in a second phase. Relapse, stage and
# the local reading of histology, `instit`, are known for all 4,028 children. The central reading,
# `histol`, is known here for those who relapsed and for a random subcohort. This is their weighted
# analysis, on the data that R's survival package has, so the figures are not quite their own.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()
labels = {
    "histol": "Central histology",
    "instit": "Local histology",
    "FH": "Favourable",
    "UH": "Unfavourable",
    "stage": "Stage",
    "age": "Age in months",
    "rel=0": "No relapse",
    "rel=1": "Relapse",
}
study = nested.Study(wilms, nested.Stratified("rel + instit"), measured="histol", labels=labels)
print(study.sampling)

# %% [markdown]
# ## Who was in the study
#
# Half of the sample relapsed, and a seventh of the cohort. So 21% of the sample have unfavourable
# histology, and about 12% of the cohort.

# %%
print(nested.describe("age + stage + instit + histol", study, by="rel").table("age", cohort=True))
print(nested.describe("histol", study).tidy())

# %% [markdown]
# ## Relapse by stage and histology
#
# Their model has stage, histology and the interaction of the two. The sample was not drawn by
# stage, but stage is known for everyone, and the strata can be divided by it after the fact.

# %%
finer = nested.Study(
    wilms, nested.Stratified("rel + instit + stage"), measured="histol", labels=labels
)
fits = {
    name: nested.glm("rel ~ histol * stage", each, family="binomial")
    for name, each in {"Four strata": study, "Sixteen strata": finer}.items()
}
print(fits["Sixteen strata"], nested.table(fits), sep="\n\n")
fits["Sixteen strata"].plot().figure.savefig(figures / "two_phase_forest.png", dpi=130)

# %% [markdown]
# The trials did read every slide, so the answer is known: these are R's `glm` on the complete
# `nwtco`. With the finer strata, the standard errors of stage are nearly the whole cohort's.

# %%
compared = fits["Four strata"].tidy()[["term", "estimate", "std_error"]]
compared[["finer", "finer_error"]] = fits["Sixteen strata"].tidy()[["estimate", "std_error"]]
compared["everyone"] = [-2.689, 1.293, 0.769, 0.774, 1.042, 0.174, 0.650, 1.270]
compared["everyone_error"] = [0.108, 0.248, 0.146, 0.151, 0.175, 0.325, 0.318, 0.388]
print(compared.round(3).to_string())

# %% [markdown]
# ## Risks, and their difference
#
# As the weights restore the cohort, the intercept means something, which it does not in an ordinary
# case-control study. These risks take no account of the length of follow-up, and `rates` does.

# %%
children = wilms[["histol", "stage"]].dropna().drop_duplicates().sort_values(["histol", "stage"])
print(children.join(fits["Sixteen strata"].predict(children)).round(3).to_string(index=False))
print(nested.glm("rel ~ histol", finer, family="binomial", link="identity").table())
print(nested.rates("Surv(edrel/365.25, rel) ~ histol", finer).table())

# %% [markdown]
# ## How good is the local reading?
#
# This is a validation study, which needs no outcome. The share of each central class that the
# local hospital called the same gives its specificity and its sensitivity.

# %%
print(nested.describe("instit", study, by="histol").tidy().round(3))
