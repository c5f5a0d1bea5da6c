"""Predicted placement and cooperative search in pico, micro and macro cells."""
