"""The decomposed method: Benders cuts that hold for every plan, with a local search and a proof built on them."""
