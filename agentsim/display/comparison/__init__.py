"""A comparison as tables, figures and a page. `cells` says what a table holds, and the others how it is written."""
