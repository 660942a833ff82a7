"""The statistic of one set of counts, and the way to its lowest minimum."""
