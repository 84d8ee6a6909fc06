"""Build an inventory control MDP from a function, and solve it exactly by policy iteration."""

from collections.abc import Iterator

import tabular

CAPACITY = 6
DEMAND = {0: 0.25, 1: 0.5, 2: 0.25}  # the probability of each daily demand
PRICE, UNIT_COST, DELIVERY_COST, HOLDING_COST = 8.0, 2.0, 4.0, 0.5


def orders(stock: int) -> range:
    return range(CAPACITY - stock + 1)


def outcomes(stock: int, order: int) -> Iterator[tuple[float, int, float]]:
    """The probability, next state and reward of each demand. An order arrives before the day's customers do."""
    available = stock + order
    cost = HOLDING_COST * available
    if order > 0:
        cost += DELIVERY_COST + UNIT_COST * order
    for demand, probability in DEMAND.items():
        sold = min(demand, available)
        yield probability, available - sold, PRICE * sold - cost


def main() -> None:
    mdp = tabular.MDP.from_function(outcomes, range(CAPACITY + 1), orders, gamma=0.95)
    solution = tabular.policy_iteration(mdp)
    for stock in mdp.states:
        print(f"With {stock} in stock, order {solution.action(stock)}. The value is {solution.value(stock):.2f}.")
    print(f"No value is off by more than {solution.error_bound:.0e}.")


if __name__ == "__main__":
    main()
