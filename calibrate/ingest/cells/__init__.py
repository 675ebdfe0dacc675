"""One cell of a table is read here as a word, a time or a number."""
