"""From a file of matched sets to the fit of `clogit`."""
