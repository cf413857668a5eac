# %% [markdown]
# # Choosing and declaring a design
#
# `samplingmod` says how the measured members came to be measured. Nothing else in a call changes
# with the design. Ask, in this order:
#
# 1. Were controls drawn from the risk set of each case? `NestedCaseControl`.
# 2. Was a subcohort drawn, and the cases added? `CaseCohort`.
# 3. Were fixed numbers drawn from strata? `Stratified`.
# 4. Otherwise, or if specimens were lost along the way: a formula, which estimates the chances.
#
# Then, if the cohort has variables that predict the exposure, wrap the design in `Efficient` or
# `Calibrated`.

# %%
import pandas as pd

import nestedcohort as nested

wilms, mgus = nested.load_nwtco(), nested.load_mgus2()
formula = "Surv(edrel, rel) ~ stage + histol + age"

# %% [markdown]
# ## One sample, declared six ways
#
# The Wilms sample is a subcohort and the cases, and each of these declarations is true of it.
# Known probabilities are the least precise: estimating them corrects for the luck of the draw.
# Stratifying after the fact by the local histology, `instit`, helps with the central one. Raking
# to the totals of stage and age does little for their hazard ratios, which depend on them only
# through the risk. `Efficient` works out what they do depend on, and uses that.

# %%
designs = {
    "known": nested.KnownProbabilities("p"),
    "case-cohort": nested.CaseCohort("in.subcohort"),
    "stratified": nested.Stratified("rel + instit"),
    "fitted": "rel*instit",
    "calibrated": nested.Calibrated("rel*instit", "rel*instit + stage + age"),
    "efficient": nested.Efficient("rel*instit", "instit + stage + age"),
}
fits = {name: nested.coxph(formula, design, wilms) for name, design in designs.items()}
errors = pd.DataFrame({name: fit.tidy().set_index("term").std_error for name, fit in fits.items()})
print(errors.round(4))

# %% [markdown]
# ## Check what you declared
#
# A `Study` takes a design once, for all the analyses of a paper, and needs no model to be checked.
# Its counts should match the study's records. A wide range of weights, or an effective size far
# below the sample's, means that a few members carry the analysis.

# %%
study = nested.Study(wilms, designs["stratified"], measured="histol", outcome="Surv(edrel, rel)")
print(study)

# %% [markdown]
# `phase_two_share` is the part of each variance that measuring everyone would remove.

# %%
print(nested.coxph(formula, study).variance_by_phase().round(4))

# %% [markdown]
# ## A matched nested case-control study
#
# In this simulated sample from the MGUS cohort, each progression has two controls of the same
# sex. Declare the event, the time scale and the matching as they were when the controls were
# drawn. The analysis is then free of them, but should adjust for the matching variables.

# %%
matched = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
print(nested.coxph("Surv(time, cause == 1) ~ spike_ncc + sex + age", matched, mgus))

# %% [markdown]
# ## A design that does not fit is refused
#
# With one control for each case, a sample of this size could not have arisen.

# %%
try:
    wrong = nested.NestedCaseControl("Surv(time, cause == 1)", controls=1, match="sex")
    nested.Study(mgus, wrong, measured="spike_ncc")
except nested.DesignError as error:
    print(error)

# %% [markdown]
# ## Planning a study
#
# `sampled=` marks a sample in data that are complete, so a design can be tried before any specimen
# is thawed. Here the MGUS spike, known for everyone, plays the costly marker.

# %%
mgus["row"] = range(len(mgus))
for every in (20, 10, 4, 2):
    design = nested.CaseCohort(f"row %% {every} == 0")
    fit = nested.coxph("Surv(time, cause == 1) ~ mspike", design, mgus)
    measured = fit.sampling.loc["Total", "Total"]
    print(f"measured {measured}: standard error {fit.tidy().std_error.item():.3f}")
