# %% [markdown]
# # One study, many analyses
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). The central laboratory's reading of the tumour, `histol`, is known only
# for those who relapsed and for a random subcohort. Suppose that a paper is about the children who
# were at least six months old at diagnosis. **How do we make all of its models rest on the same
# sample, and show the reader who was left out?**

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()

# %% [markdown]
# ## One model, as in R
#
# For a single model, it is enough to give the formula, the design and the data. The call works out
# the rest for itself, and its line `Flow` says whom it analysed.

# %%
design = nested.CaseCohort("in.subcohort")
formula = "Surv(edrel, rel) ~ histol"
print(nested.coxph(formula, design, wilms, subset="age >= 6"))

# %% [markdown]
# ## The study
#
# A paper has many models, and they should all rest on one sample and one set of weights. So say
# once how the sample was drawn, what was measured, on which outcome the cases were chosen, and who
# was eligible. The `labels` appear in every table and figure.

# %%
study = nested.Study(
    wilms,
    design,
    measured="histol",
    outcome="Surv(edrel, rel)",
    eligible="age >= 6",
    labels={
        "histol": "Central histology",
        "histol=FH": "Favourable",
        "histol=UH": "Unfavourable",
    },
)
print(study)

# %% [markdown]
# Check these counts against the study's own records. Then check the weights: `balance` sets the
# cohort beside the weighted sample, on things that are known for everyone.

# %%
print(study.balance("stage + age").round(2))

# %% [markdown]
# `z` is the difference in standard errors. A value beyond 4 would say that the sample was not drawn
# as we declared, and none comes near that.
#
# ## The models
#
# Each analysis takes the study in the place of the design and the data. To analyse a subgroup, such
# as the fourth trial, use `subset=` and do not filter the data. No formula or subset changes the
# weights.

# %%
crude = nested.coxph("Surv(edrel, rel) ~ histol", study)
adjusted = nested.coxph("Surv(edrel, rel) ~ histol + stage + age", study)
print(nested.table({"Crude": crude, "Adjusted": adjusted}, terms="histol"))

# %%
fourth = adjusted.update(subset="study == 4")
print(fourth.table(terms="histol"))
print("The same weights:", crude.weights.equals(fourth.weights))

# %% [markdown]
# ## The flow
#
# `flow()` accounts for everyone, from the rows of the data to those whom a model analysed. Its plot
# is the diagram that the STROBE statement suggests.

# %%
print(fourth.flow())
fourth.flow().plot().figure.savefig(figures / "study_flow.png", dpi=130)

# %% [markdown]
# ## Groups that hold equal shares of the cohort
#
# The sample is rich in cases, who are older, so its own quantiles are not the cohort's.

# %%
print(
    "The sample's median age:",
    wilms.query("age >= 6").dropna(subset="histol")["age"].median(),
)
print("The cohort's, from the weighted sample:", study.quantile("age", 0.5))

# %% [markdown]
# `qcut` uses the weights, and so cuts a variable at the cohort's quartiles. `assign` returns the
# study with that new column, and with the same weights.

# %%
study = study.assign(quarter=study.qcut("age"))
by_age = nested.km(
    "Surv(edrel/365.25, rel) ~ quarter", study, timeofinterest=5
)

# %% [markdown]
# By five years, the oldest quarter's risk of relapse is 10 percentage points above the youngest's.
# [The guide](../docs/guide/study.md) has more on studies, and
# [the next vignette](../docs/vignettes/paper.md) takes one to a whole paper.
