"""A network and a study, checked and laid out over stages and days. Data only: no constraint is written here."""
