"""The dispatch of one day or step at given investments, and where it is solved."""
