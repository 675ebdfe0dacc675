"""A finished run is forecast here, with its peak and its track record."""
