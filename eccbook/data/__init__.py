"""Outside data sets by address and checksum, and the results of our own fits of real stars."""
