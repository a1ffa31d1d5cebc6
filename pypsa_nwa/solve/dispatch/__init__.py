"""Operates a plan whose investments are known, with the binaries that the searches leave out."""
