"""The virtual clock: the links, the daemons and the client in one event loop, and one bridge that steers."""
