"""Every log that we have, beside simple lists, scored from the lists alone."""
