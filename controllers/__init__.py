"""The OpenFlow controller: a thin application around steering logic that has no I/O."""
