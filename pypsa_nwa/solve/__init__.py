"""Matrices in, a solution and a valid lower bound out. Nothing here knows PyPSA."""
