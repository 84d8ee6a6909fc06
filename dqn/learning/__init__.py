"""The learner, which trains a network on batches from the store."""
