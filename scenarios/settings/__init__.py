"""A scenario's keys, their reader, and which of them combine."""
