"""One result from several: of imputed data sets, or of studies."""
