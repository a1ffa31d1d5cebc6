"""Words, tables, figures and pages. Presentation only."""
