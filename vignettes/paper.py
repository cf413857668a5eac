# %% [markdown]
# # A whole paper from one study
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). The central reading of the tumour, `histol`, is known only for those who
# relapsed and for a random subcohort. Here age at diagnosis plays the part of a paper's marker.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

labels = {"age": "Age at diagnosis, months", "histol": "Histology", "stage": "Stage"}
labels |= {"FH": "Favourable", "UH": "Unfavourable", "study": "Trial"}
outcome, design = "Surv(edrel/365.25, rel)", nested.CaseCohort("in.subcohort")
study = nested.Study(nested.load_nwtco(), design, measured="histol", outcome=outcome, labels=labels)

# %% [markdown]
# ## Who was studied

# %%
study.plot().figure.savefig(figures / "paper_flow.png", dpi=130)
print(nested.describe("age + stage + histol", study, by="rel").table())

# %% [markdown]
# ## Dose and response, in three models
#
# The quartiles are the cohort's, though the sample is rich in cases. The spline shows what the
# trend and the ratio per SD hide: the risk is least between two and three years of age.

# %%
models = {"Crude": nested.coxph(f"{outcome} ~ age", study)}
models["With histology"] = models["Crude"].update(". ~ . + histol")
models["And stage"] = full = models["With histology"].update(". ~ . + stage")
doses = {name: fit.dose_response("age") for name, fit in models.items()}
print(nested.table(doses, {"Events": "Relapses"}))
doses["And stage"].plot().figure.savefig(figures / "paper_spline.png", dpi=130)
nested.forest(doses).figure.savefig(figures / "paper_models.png", dpi=130)

# %% [markdown]
# ## Histology within subgroups

# %%
subgroups = full.subgroups(["stage", "study"], "histol")
print(subgroups.table())
subgroups.plot().figure.savefig(figures / "paper_subgroups.png", dpi=130)

# %% [markdown]
# ## Standardized risks at five years

# %%
risks = nested.stdsurv(outcome, "histol", "stage + age", study, timeofinterest=5, cuminc=True)
risks.plot().figure.savefig(figures / "paper_risks.png", dpi=130)
