"""From the rows of the data to a weighted sample, and to the records that are analysed."""
