"""This package reads a surveillance table as a Series. `reader` is the way in.

`formats` opens a file as rows of text, `cells` reads single cells, and `tables` finds the table and the roles
of its columns. `wide` or `long` then gives each value its period, and `assembly` builds the Series. `late`
adds the times of report, `known` describes well-known sources, and `sources` downloads files.
"""
