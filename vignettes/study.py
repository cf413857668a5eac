# %% [markdown]
# # One study, many analyses
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). The central laboratory's reading of the tumour, `histol`, is known only
# for those who relapsed and for a random subcohort. Suppose that a paper is about the children who
# were at least six months old at diagnosis.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()

# %% [markdown]
# ## R's call
#
# For one model, give the design and the data. The call works out who was measured from the gaps in
# its own variables, and prints what it assumed.

# %%
design = nested.CaseCohort("in.subcohort")
print(nested.coxph("Surv(edrel, rel) ~ histol", design, wilms, subset="age >= 6"))

# %% [markdown]
# ## The study
#
# A paper has many models, and they should all rest on one sample and one set of weights. Say once
# how the sample was drawn, what was measured, and who could have been.

# %%
study = nested.Study(
    wilms,
    design,
    measured="histol",
    outcome="Surv(edrel, rel)",
    eligible="age >= 6",
    labels={"histol": "Central histology", "histol=FH": "Favourable", "histol=UH": "Unfavourable"},
)
print(study, study.balance().round(2), sep="\n\n")

# %% [markdown]
# Each analysis takes the study in the place of the design and the data. No formula or subset
# changes the weights.

# %%
crude = nested.coxph("Surv(edrel, rel) ~ histol", study)
adjusted = nested.coxph("Surv(edrel, rel) ~ histol + stage + age", study)
fourth = nested.coxph("Surv(edrel, rel) ~ histol + stage + age", study, subset="study == 4")
print(nested.table({"Crude": crude, "Adjusted": adjusted, "Fourth trial": fourth}, terms="histol"))
print("The same weights:", crude.weights.equals(fourth.weights))

# %% [markdown]
# ## The flow
#
# `flow()` accounts for everyone, from the rows of the data to those whom a model analysed. Its
# diagram is the one that the STROBE statement asks for.

# %%
print(fourth.flow())
fourth.flow().plot().figure.savefig(figures / "study_flow.png", dpi=130)

# %% [markdown]
# ## Groups that hold equal shares of the cohort
#
# The sample is rich in cases, who are older, so its own quartiles are not the cohort's. `qcut`
# uses the weights, and `assign` adds the column to the study.

# %%
print("The sample's median age:", wilms.query("age >= 6").dropna(subset="histol")["age"].median())
print("The cohort's, from the weighted sample:", study.quantile("age", 0.5))
study = study.assign(quarter=study.qcut("age"))
by_age = nested.km("Surv(edrel/365.25, rel) ~ quarter", study, timeofinterest=5)
