"""Speed and learning quality beside peers. Run each as `python -m benchmarks.NAME`; docs/benchmarks.md has the results."""
