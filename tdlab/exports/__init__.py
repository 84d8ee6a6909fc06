"""A policy as one file of Python or C. Each kind of policy becomes a `Program`, and each language writes one out."""
