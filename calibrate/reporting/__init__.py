"""This package shows results to their reader, on the terminal and in HTML reports.

`wording` has the sentences, `tables` the tables and `figures` the figures, each built once. `terminal` prints
them, and `pages` puts them into the Jinja `templates`.
"""
