"""Pages and figures made from result folders."""
