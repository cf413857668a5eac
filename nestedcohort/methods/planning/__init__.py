"""Planning a study, and drawing its sample."""
