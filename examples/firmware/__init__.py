"""A node in a blocking loop, from the parts in `wrbft.firmware`."""
