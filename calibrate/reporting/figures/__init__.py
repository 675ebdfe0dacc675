"""These modules draw the figures. Only `rendering`, `layout`, `ticks` and `notebook` import matplotlib."""
