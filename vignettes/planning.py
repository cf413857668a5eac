# %% [markdown]
# # Planning a study: how many to assay, and whom
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). Suppose that no tumour has been read by the central laboratory yet, and
# that there is money for 1,154 readings. **Is that enough, and whose tumours should be read?**
#
# We know each child's stage, age and outcome, and the local hospital's reading, `instit`:
# favourable (FH) or unfavourable (UH). The real central readings are kept aside, to play the
# laboratory.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

everything = nested.load_nwtco(complete=True)
laboratory = everything["histol"]
wilms = everything[["edrel", "rel", "stage", "age", "instit"]]

# %% [markdown]
# ## The plan
#
# `plan` takes the Cox model without the marker, the cohort, and what we expect of the marker. We
# expect unfavourable histology in about a ninth of the children, and the local reading to agree
# with it well: an odds ratio of about 55, whose log is 4. We do not want to miss a hazard ratio of
# 1.5, given stage and age.

# %%
formula = "Surv(edrel, rel) ~ stage + age"
plan = nested.plan(
    formula, wilms, hazard_ratio=1.5, prevalence=0.11, related={"institUH": 4}
)
print(plan)

# %% [markdown]
# Reading every tumour would give a power of 93%, and no sample can do better than that.
#
# ## How many?
#
# A case-cohort study assays every case and a random subcohort. In the table, `efficiency` is the
# share of the whole cohort's information that the sample keeps, and `detectable` is the hazard
# ratio for which it has a power of 80%.

# %%
print(plan.power(subcohort=[400, 680, 1000, 1500]).round(2))
print("The subcohort for a power of 80%:", plan.size(0.8))

# %% [markdown]
# A subcohort of 680 would use up the budget, for a power of only 66%. A nested case-control study
# assays some controls for each case instead. They give more power when they are weighted than when
# `clogit` keeps them in their matched sets.

# %%
by_controls = plan.power(controls=[1, 2, 4], match="stage")
print(by_controls[["controls", "assays", "power", "clogit_power"]].round(2))
ax = plan.plot(strata="instit + stage", match="stage")
ax.figure.savefig(figures / "power.png", dpi=130)

# %% [markdown]
# ## Whom?
#
# The figure's top curve shows that the same assays go further if they are spent where they tell
# most. `allocate` divides the budget among the strata that we name, and between cases and others.

# %%
best = plan.allocate(1154, "instit + stage")
print(best)

# %% [markdown]
# It favours the cases, the children whom the local hospital found unfavourable, and the late
# stages. The power rises from 66% to 81%, at no further cost.
#
# ## The draw and the analysis
#
# The allocation draws its sample, and has the design and the outcome with which to declare the
# study. In a real study, save `drawn` before anything is sent to the laboratory.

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
print(fit.table(terms="histol"))

# %% [markdown]
# ## In two waves
#
# Had we known nothing of the marker, we could have read 200 tumours first. `pilot=` fits the
# marker's regression to those, in the place of our guesses. The first wave is drawn at random
# within strata that the second keeps, so that the two together are one stratified sample.

# %%
cells = {(rel, instit): 50 for rel in (0, 1) for instit in ("FH", "UH")}
first = nested.draw_subcohort(wilms, cells, strata="rel + instit", seed=1)
informed = nested.plan(
    formula,
    wilms.assign(histol=laboratory.where(first)),
    hazard_ratio=1.5,
    pilot="histol ~ instit + stage",
)
print(informed)

# %% [markdown]
# The pilot comes close to what we guessed. The allocation counts its 200 towards the budget, and
# draws the rest.

# %%
rest = informed.allocate(1154, "instit + stage")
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
# The trial's own case-cohort sample took as many readings as ours, so we can compare them.

# %%
fits = {
    "case-cohort": nested.coxph(
        model, nested.CaseCohort("in.subcohort"), nested.load_nwtco()
    ),
    "allocated": fit,
    "two waves": nested.coxph(model, two_waves),
    "everyone": nested.coxph(model, "1", everything),
}
for name, each in fits.items():
    row = each.tidy(exponentiate=True).iloc[0]
    ratio = f"ratio {row.estimate:.2f}, SE of its log {row.std_error:.3f}"
    print(f"{name:12} {each.n:,} read, {ratio}")

# %% [markdown]
# The effect is far stronger than the one that we planned for, and the allocation serves all the
# same. It cuts the standard error (SE) by a fifth, which is over half of what reading every tumour
# would do. [Planning a study](../docs/guide/planning.md) says what a plan assumes.
