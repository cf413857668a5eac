"""From a study's rows to the records of one analysis."""
