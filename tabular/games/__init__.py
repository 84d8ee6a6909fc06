"""Turn-based, zero-sum games of two players: their environments, models, exact values and exploitability."""
