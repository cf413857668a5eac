# %% [markdown]
# # Histology and relapse in Wilms tumour
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). Each local hospital classed the tumour as of favourable (FH) or
# unfavourable (UH) histology, in `instit`. The central laboratory's reading, `histol`, is better
# but costly. Here it is known only for the children who relapsed and for a random subcohort.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()
wilms["years"] = wilms["edrel"] / 365.25
print(wilms[["years", "rel", "stage", "age", "instit", "histol"]].head())

# %% [markdown]
# ## Relapse-free survival
#
# Relapse decided who was read centrally, so it must be in the sampling model. The local reading
# did not, but it predicts the central one well, and including it sharpens every estimate.

# %%
curves = nested.km("Surv(years, rel) ~ histol", "rel*instit", wilms, timeofinterest=5)
print(curves.sampling, curves.summary(times=[1, 2, 5]), sep="\n\n")

# %%
ax = curves.plot(
    conf_int=True,
    at_risk=True,
    xmax=10,
    ymin=0.4,
    xlab="Years of follow-up",
    ylab="Relapse-free survival",
    legend_text=["Favourable", "Unfavourable"],
)
ax.figure.savefig(figures / "wilms_km.png", dpi=130)

# %% [markdown]
# ## The study
#
# That was R's call. For more than one analysis, declare the study once, and hand it to each in the
# place of the sampling model and the data. They then all have the same sample and weights.

# %%
outcome = "Surv(years, rel)"
study = nested.Study(wilms, "rel*instit", measured="histol", outcome=outcome)
print(study.flow())

# %% [markdown]
# ## Hazard ratios
#
# At a given stage and age, unfavourable histology multiplies the rate of relapse by about 4.5.

# %%
cox = nested.coxph(f"{outcome} ~ histol + stage + I(age/12)", study)
print(cox.summary(), cox.anova(), sep="\n\n")
cox.plot().figure.savefig(figures / "wilms_forest.png", dpi=130)

# %% [markdown]
# That ratio is an average over time. The test of proportional hazards, and its plot, show that
# it is greatest in the first months.

# %%
check = cox.zph()
print(check)
check.plot("histolUH", xlab="Years").figure.savefig(figures / "wilms_zph.png", dpi=130)

# %% [markdown]
# ## Standardized risk
#
# What would five-year survival be if all the children, with their own stages and ages, had one
# histology or the other? As the hazards are not proportional, each histology gets a baseline
# hazard of its own. The attributable risk is the share of relapses that go with UH.

# %%
standardized = nested.stdsurv(
    outcome, "strata(histol)", "stage + age", study, exposureofinterest="FH", timeofinterest=5
)
print()
print(standardized.contrast("UH", "FH", 5, scale="ratio", of="risk"))

# %% [markdown]
# ## Would reading more slides pay?
#
# About half of each variance comes from the sampling. `Efficient` wins much of that back for
# stage and age without a single further slide, since both are known for every child.

# %%
print(cox.variance_by_phase())
efficient = nested.Efficient("rel*instit", predictors="instit + stage + age")
tuned = nested.Study(wilms, efficient, measured="histol", outcome=outcome)
print(nested.coxph(f"{outcome} ~ histol + stage + I(age/12)", tuned))
