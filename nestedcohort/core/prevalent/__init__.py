"""Case-control studies with incident and prevalent cases (Mandal, Qin and Pfeiffer).

A prevalent case is sampled in proportion to μ(z), the mean survival within the window of backward
times. `odds` is the logistic model of three groups that allows for it. `twostep` takes μ from a
Cox model, fitted by partial likelihood or by `em`; `weibull` estimates everything at once.
"""
