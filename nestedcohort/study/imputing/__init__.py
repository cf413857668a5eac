"""From the arguments of `Study.impute` to a weighted sample for each imputed data set."""
