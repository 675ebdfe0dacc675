"""The same work done with other tools, each written as its own documentation shows.

Nothing here imports `calibrate`, so the peers also check its answers, and pay none of its start-up.
"""
