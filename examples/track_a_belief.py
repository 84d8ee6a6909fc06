"""Solve the tiger POMDP, and follow the policy's belief as it hears the tiger behind the left door."""

import tabular


def main() -> None:
    solution = tabular.point_based(tabular.problems.tiger(), tol=0.01)
    print(f"The optimal value is between {solution.lower_bound:.2f} and {solution.upper_bound:.2f}.")

    policy = solution.policy
    belief = policy.start
    for _ in range(3):
        action = policy.act(belief)
        print(f"The tiger is on the left with probability {belief[0]:.3f}: {policy.actions[action]}")
        belief = policy.update(belief, action, "hear-left")


if __name__ == "__main__":
    main()
