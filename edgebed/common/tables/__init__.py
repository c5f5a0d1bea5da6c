"""The one reader of tables: traces, lists of stations or links, positions and logs of throughput all use it.

`rows.py` finds the delimiter and the header, and `values.py` has the rule for numbers and missing values. `small.py`
holds a table whole. The other modules read a long one in columns, by pyarrow.

Libraries that guess a table's layout are not used. DuckDB, for one, takes a file with ragged rows or with spaces
between its cells for a single column, and gives no error.
"""
