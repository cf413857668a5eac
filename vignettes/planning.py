# %% [markdown]
# # Planning a study: how many to assay, and whom
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). Suppose that no tumour has been read by the central laboratory yet, and
# that there is money for 1,154 readings. We know each child's stage, age and outcome, and the local
# hospital's reading, `instit`. The real central readings are kept aside, to play the laboratory.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

everything = nested.load_nwtco(complete=True)
laboratory, wilms = everything["histol"], everything[["edrel", "rel", "stage", "age", "instit"]]

# %% [markdown]
# ## The plan
#
# We expect unfavourable histology in about a ninth of the children, and the local reading to agree
# with it well: an odds ratio of about 55, whose log is 4. We do not want to miss a hazard ratio
# of 1.5, given stage and age.

# %%
formula = "Surv(edrel, rel) ~ stage + age"
plan = nested.plan(formula, wilms, hazard_ratio=1.5, prevalence=0.11, related={"institUH": 4})
print(plan)

# %% [markdown]
# ## How many?
#
# The usual designs assay every case, and a subcohort or some controls for each. Controls give more
# when they are weighted than when `clogit` keeps them in their sets.

# %%
print(plan.power(subcohort=[400, 680, 1000, 1500]).round(3))
print(plan.power(controls=[1, 2, 4], match="stage").round(3).to_string())
print("The subcohort for a power of 80%:", plan.size(0.8))
plan.plot(strata="instit + stage", match="stage").figure.savefig(figures / "power.png", dpi=130)

# %% [markdown]
# ## Whom?
#
# A subcohort of 680 would use up the budget. The same assays go further if they are spent where
# they tell most: on the children whom the local hospital found unfavourable, and on late stages.

# %%
best = plan.allocate(1154, "instit + stage")
print(best)

# %% [markdown]
# ## The draw and the analysis
#
# The allocation draws its sample, and says how to declare the study. In earnest, save `drawn`
# before anything is sent to the laboratory.

# %%
drawn = best.draw(seed=1)
study = nested.Study(
    wilms.assign(histol=laboratory.where(drawn)),
    best.design,
    measured="histol",
    outcome=best.outcome,
)
model = "Surv(edrel, rel) ~ histol + stage + age"
fit = nested.coxph(model, study)
print(study, fit, sep="\n\n")

# %% [markdown]
# ## In two waves
#
# Had we known nothing of the marker, we could have read 200 tumours first, fitted its regression
# to those, and allocated the rest. The first wave is drawn at random within strata that the second
# keeps, so that the two together are one stratified sample.

# %%
cells = {(rel, instit): 50 for rel in (0, 1) for instit in ("FH", "UH")}
first = nested.draw_subcohort(wilms, cells, strata="rel + instit", seed=1)
informed = nested.plan(
    formula,
    wilms.assign(histol=laboratory.where(first)),
    hazard_ratio=1.5,
    pilot="histol ~ instit + stage",
)
rest = informed.allocate(1154, "instit + stage")
print(informed, rest, sep="\n\n")

both = rest.draw(seed=2)
print("Still to be read:", (both & ~first).sum())
two_waves = nested.Study(
    wilms.assign(histol=laboratory.where(both)),
    rest.design,
    measured="histol",
    outcome=rest.outcome,
)

# %% [markdown]
# ## What was gained
#
# The effect is far stronger than the one that we planned for, and the allocation serves all the
# same. The trial's own case-cohort sample took as many readings.

# %%
fits = {
    "case-cohort": nested.coxph(model, nested.CaseCohort("in.subcohort"), nested.load_nwtco()),
    "allocated": fit,
    "two waves": nested.coxph(model, two_waves),
    "everyone": nested.coxph(model, "1", everything),
}
for name, each in fits.items():
    row = each.tidy(exponentiate=True).iloc[0]
    print(f"{name:12} {each.n:,} read, ratio {row.estimate:.2f}, SE of its log {row.std_error:.3f}")
