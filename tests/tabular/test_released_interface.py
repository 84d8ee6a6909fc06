"""A program written for the first release keeps working. The stored list was made by running that release."""

import inspect
import operator
from pathlib import Path

import gymnasium as gym
import pytest

import tabular

LINES = (Path(__file__).parent / "stored/released_interface.txt").read_text(encoding="utf-8").splitlines()[1:]
CALLS = [line for line in LINES if line.endswith(")")]
ATTRIBUTES = dict(line.split(": ") for line in LINES if not line.endswith(")"))
ERRORS = {
    "ModelError": ValueError,
    "DivergedError": tabular.ModelError,
    "SpaceError": tabular.ModelError,
    "UnboundedError": tabular.ModelError,
    "NotConvergedWarning": UserWarning,
}


@pytest.fixture(scope="module")
def examples():
    """An object of each public class, and of each class that a public function returns."""
    mdp, tiger, sea = tabular.problems.corridor(), tabular.problems.tiger(), tabular.problems.deep_sea_treasure()
    env, car = tabular.MDPEnv(mdp), gym.make("MountainCar-v0")
    solution, qmdp, front = tabular.solve(mdp), tabular.qmdp(tiger), tabular.lexicographic(sea)
    policy, truth = tabular.Policy.of(solution), tabular.Truth(env)
    simulator, rollouts = tabular.Simulator.of(car), tabular.Rollouts.collect(car, 20)
    fitted = tabular.fitted_value_iteration(simulator, gamma=0, states=30)
    hmm, machine = tabular.HMM.random(2, 2), tabular.StateMachine({0: {0: 0}})
    learner = tabular.ModelBased(env, steps=50)
    return {
        "Absorption": hmm.chain.absorption(),
        "Accuracy": truth.score(policy),
        "Bandit": tabular.Bandit(tabular.Testbed(), steps=1, runs=1),
        "BeliefPolicy": qmdp.policy,
        "BeliefSolution": qmdp,
        "BestPath": hmm.viterbi([0]),
        "CommunicatingClass": hmm.chain.classes[0],
        "Discretization": tabular.Discretization(),
        "Earnings": tabular.earnings(tiger, qmdp.policy),
        "Episode": learner.advance(50)[0],
        "Experience": learner.experience,
        "Fit": hmm.fit([[0, 1]], max_iterations=1),
        "FittedValues": fitted,
        "Front": front,
        "FrontPolicy": front.policies,
        "FrontQuality": tabular.front_quality([[1, 1]], [0, 0]),
        "HMM": hmm,
        "Learned": truth.read(policy),
        "LearnedSimulator": tabular.LearnedSimulator(rollouts),
        "Lookahead": fitted.policy,
        "MDP": mdp,
        "MDPEnv": env,
        "MOMDP": sea,
        "MachineRun": machine.run([0]),
        "MarkovChain": hmm.chain,
        "ModelBased": learner,
        "Moves": simulator.step(rollouts.states, rollouts.actions, None),
        "Outcome": mdp.outcomes(1, "left")[0],
        "POMDP": tiger,
        "POMDPEnv": tabular.POMDPEnv(tiger),
        "Point": front.policies.as_point(),
        "Policy": policy,
        "Prediction": tabular.Prediction(env, steps=1),
        "Rollouts": rollouts,
        "Simulator": simulator,
        "Solution": solution,
        "StateMachine": machine,
        "TDControl": tabular.TDControl(env, steps=1),
        "Testbed": tabular.Testbed(),
        "Truth": truth,
    }


def parameters(signature):
    """The released parameters. The default `...` stands for a private sentinel."""
    return inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters.values()


@pytest.mark.parametrize("line", CALLS, ids=lambda line: line.partition("(")[0])
def test_a_call_takes_the_same_arguments_with_the_same_defaults(line, examples):
    name = line.partition("(")[0]
    owner, _, method = name.partition(".")
    if method and owner in examples:
        function = getattr(examples[owner], method)
    else:
        function = operator.attrgetter(name)(tabular)
        assert owner in tabular.__all__
    current = dict(inspect.signature(function).parameters)
    order = list(current)
    for position, released in enumerate(parameters(line.removeprefix(name))):
        now = current.pop(released.name)
        assert now.kind == released.kind
        assert released.default in (..., now.default)
        if released.kind == released.POSITIONAL_OR_KEYWORD:
            assert order[position] == released.name
    assert [
        each.name for each in current.values() if each.default is each.empty and each.kind != each.VAR_KEYWORD
    ] == []


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_object_has_the_same_attributes_and_a_tuple_unpacks_in_the_same_order(name, examples):
    values = [getattr(examples[name], attribute) for attribute in ATTRIBUTES[name].split()]
    if isinstance(examples[name], tuple):
        assert all(value is item for value, item in zip(values, examples[name], strict=True))


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_is_caught_by_the_same_clauses(name):
    assert name in tabular.__all__
    assert issubclass(getattr(tabular, name), ERRORS[name])
