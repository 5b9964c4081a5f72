"""Which axis is which, how many looks there are, and in what order the frames come."""
