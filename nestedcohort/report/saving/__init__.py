"""Tables for a paper as files: Word, Excel, LaTeX and HTML."""
