"""Plans against every day of the year. docs/year.md describes the method."""
