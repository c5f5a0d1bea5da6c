"""A cache's state and timers, and the hops that a response records. None of it has I/O."""
