"""Rows of text to columns, through the compiled parser. A format supplies its frames and columns."""
