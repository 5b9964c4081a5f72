"""What a real instrument does to the data, estimated from the recording and undone."""
