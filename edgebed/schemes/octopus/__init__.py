"""The schemes of Tran and others' Octopus paper."""
