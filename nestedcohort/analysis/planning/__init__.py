"""A planned study: its cohort, its marker, the designs to choose from, and their checks."""
