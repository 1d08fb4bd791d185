"""From QTY and UNIT spans to the amounts of a line, and how those stand to each other."""
