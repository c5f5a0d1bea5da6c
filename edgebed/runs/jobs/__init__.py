"""The one job runner. Sweeps, sizing, claims files and the papers make scenarios, and this package runs them."""
