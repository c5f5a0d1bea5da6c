"""Random scenarios that combine features, and checks of their results that share no code with the engines."""
