"""python train.py agent=dqn env=cartpole"""

from tdlab.cli import train

if __name__ == "__main__":
    train()
