"""What several packages need, and has no subject of its own."""
