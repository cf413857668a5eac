"""Signs that a study is not what it was declared to be."""
