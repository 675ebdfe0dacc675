"""These modules find the table in a sheet, and the role of each of its rows and columns."""
