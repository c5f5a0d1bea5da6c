"""The link back ends, and the capture of their frames."""
