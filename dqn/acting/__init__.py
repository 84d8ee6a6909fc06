"""Acting in one environment or many, and storing what comes of it."""
