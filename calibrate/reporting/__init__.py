"""HTML reports: figures, tables and templates."""
