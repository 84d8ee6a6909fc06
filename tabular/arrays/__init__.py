"""A model as flat, validated arrays with names, and the ways to build them. Files are read into this form."""
