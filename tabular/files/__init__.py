"""Reading and writing model files. docs/model-files.md describes each format."""
