"""The programs that run on hosts: the origin, the cache daemon and the client."""
