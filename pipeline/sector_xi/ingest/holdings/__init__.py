"""Read the files of the user's portfolios."""
