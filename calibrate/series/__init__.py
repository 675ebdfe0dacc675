"""This package holds a case series, and works with its periods, its late reports and its seasons."""
