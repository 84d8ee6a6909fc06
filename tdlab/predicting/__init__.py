"""`tdlab predict`: a policy's action and its margin for each row of a table."""
