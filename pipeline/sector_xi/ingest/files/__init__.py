"""One reader for every input file: container, table, layout, then dates and numbers."""
