"""The one reader of tables: traces, lists of stations or links, positions and logs of throughput all use it."""
