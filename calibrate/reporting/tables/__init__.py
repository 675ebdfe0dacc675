"""These modules build each table once. `table.Table` writes it as text or CSV, and parts.html as HTML."""
