"""Problems beyond plain DQN: memory, deep exploration and many-dimensional actions."""
