"""Self-play on PettingZoo's tic-tac-toe and Connect Four."""
