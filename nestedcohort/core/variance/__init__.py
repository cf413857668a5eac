"""From influence to standard errors, intervals and degrees of freedom."""
