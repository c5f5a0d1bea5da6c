"""Video in segments, and the players that fetch it."""
