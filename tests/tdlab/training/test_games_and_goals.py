"""Self-play and agent=her, through the commands and `tdlab.train`."""

import io
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from finished_runs import learned
from goal_tasks import Bits, DenseLine, Line, Plane
from pettingzoo.classic.tictactoe import tictactoe
from two_player_games import TAKE, Pile, always_takes_one, largest_error, looks_at_the_game, view

import tabular
import tdlab
from tdlab.console.person import observation_in_text
from tdlab.envs.success import ReportingSuccess

STORED = Path(__file__).parents[1] / "stored"
NOUGHTS = "env=pettingzoo", "env.id=pettingzoo.classic.tictactoe_v3"
CERTAIN = "env=pettingzoo", "env.id=two_player_games:Pile", "+env.kwargs.luck=1"


def on(name):
    return "env=pettingzoo", f"env.id=two_player_games:{name}"


def worst_result(policy, seat, moves=()):
    """The least that it gets in tic-tac-toe, over every line of the opponent's."""
    env = tictactoe.raw_env()
    env.reset()
    for move in moves:
        env.step(move)
    if env.terminations[env.agent_selection]:
        return env.rewards[env.possible_agents[seat]]
    observation = env.observe(env.agent_selection)
    own = len(moves) % 2 == seat
    options = [policy.act(observation)] if own else np.flatnonzero(observation["action_mask"]).tolist()
    return min(worst_result(policy, seat, (*moves, move)) for move in options)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["dqn", "q_learning", "solve", "auto"])
def test_the_defaults_cannot_be_beaten_at_tic_tac_toe(agent, tmp_path):
    run = tdlab.train(tictactoe.env, agent, run_dir=tmp_path / "run", config={"eval.every": 0})
    assert [worst_result(run.policy, seat) for seat in (0, 1)] == [0, 0]
    assert (run.result["exploitability"], run.result["diagnosis"]) == (0, [])
    assert run.result["game"]["random"]["first"]["wins"] > 0.9


@pytest.mark.slow
def test_a_short_run_says_that_it_can_be_exploited_as_a_search_of_every_line_finds(train):
    run = train(*NOUGHTS, "agent=q_learning")
    policy = tdlab.load(run.folder)
    assert run.result["worst_returns"] == [worst_result(policy, seat) for seat in (0, 1)] == [-1, -1]
    assert [each["name"] for each in run.result["diagnosis"]] == ["exploitable"]


@pytest.mark.draws
@pytest.mark.parametrize("agent", ["q_learning", "dqn"])
def test_a_run_reports_its_matches_resumes_to_the_same_bits_and_exports(agent, train, tdlab_command):
    early = ["agent.learning_starts=100"] * (agent == "dqn")
    arguments = *CERTAIN, f"agent={agent}", *early, "baseline=two_player_games.always_takes_one", "compare.episodes=20"
    whole, stopped = train(*arguments, "checkpoint.every=437"), train(*arguments, "checkpoint.every=437")
    assert whole.error is None
    for lost in *sorted(stopped.folder.glob("checkpoints/*"))[1:], stopped.folder / "result.json":
        lost.unlink()
    assert "at step 437" in tdlab_command("train", f"resume={stopped.folder}")[0]
    assert learned(stopped.folder) == learned(whole.folder)
    for opponent, steps in ("random", [400, 800, 1200]), ("baseline", [400, 800, 1200]), ("earlier", [800, 1200]):
        shares = [whole.curve(f"game/{opponent}/second/{kind}") for kind in ("wins", "draws", "losses")]
        assert {step: sum(each[step] for each in shares) for step in shares[0]} == dict.fromkeys(steps, 1)
    assert stopped.result["game"] == whole.result["game"]
    assert (whole.folder / "learning_curve.png").stat().st_size > 10_000
    assert tdlab_command("export", str(whole.folder), "--out=policy.py")[1] is None
    exported, policy = runpy.run_path("policy.py")["act"], tdlab.load(whole.folder)
    assert [exported(view(left)) for left in range(1, 7)] == [policy.act(view(left)) for left in range(1, 7)]


def test_the_verdict_is_from_games_against_the_baseline_in_both_seats(tmp_path):
    run, returns = tdlab.train(Pile(luck=1), "solve", baseline=always_takes_one, run_dir=tmp_path / "run"), []
    for seat in "ann", "bo":
        env, total = Pile(luck=1), 0
        env.reset()
        while not env.terminations[seat]:
            env.step(run.policy.act(env.observe(seat)) if env.agent_selection == seat else TAKE)
            total += env.rewards[seat]
        returns.append(total)
    match, found = run.result["game"]["baseline"], run.result["baseline"]
    assert run.result["game"]["players"] == ["ann", "bo"]
    assert [match["first"]["return"], match["second"]["return"]] == pytest.approx(returns)
    assert [found["policy_return"], -found["return"]] == pytest.approx([np.mean(returns)] * 2)
    assert (found["verdict"], returns[0] != returns[1]) == ("better", True)
    mirror = tdlab.compare(run, run.policy, episodes=50)
    assert (mirror["difference"], mirror["verdict"], mirror["repeated"]) == (0, "undecided", True)
    assert tdlab.compare(run, looks_at_the_game, episodes=50)["match"]["games"] == 50


@pytest.mark.slow
def test_a_model_with_chance_is_solved_learned_and_scored(tmp_path):
    rows = [("start", "safe", "end", 1, 0.2), ("start", "throw", "end", 0.5, 1), ("start", "throw", "theirs", 0.5, 0)]
    rows += [("theirs", "take", "end", 1, -0.4), ("theirs", "pass", "end", 1, 1)]
    game = tabular.Game(tabular.MDP.from_transitions(rows, 1.0, start="start"), lambda state: int(state == "theirs"))
    solved = tdlab.train(game, "solve", run_dir=tmp_path / "solved")
    learner = tdlab.train(game, "q_learning", 5000, run_dir=tmp_path / "learned")
    assert solved.result["start_value"] == learner.result["game_value"] == pytest.approx(0.3)
    assert solved.result["exploitability"] == learner.result["exploitability"] == 0


@pytest.mark.slow
def test_auto_races_on_a_game_with_chance_and_a_game_is_found_without_its_key(train_fully):
    arguments = "env=gym", "env.id=two_player_games:Pile", "+env.kwargs.luck=0.7", "gamma=0.9"
    run = train_fully("agent=auto", *arguments, "stop.seconds=25", "baseline=two_player_games.always_takes_one")
    assert (run.error, run.result["baseline"]["verdict"]) == (None, "better")
    assert largest_error(tdlab.load(run.folder), 0.7, 0.9) < 0.15


def test_hidden_information_is_said_at_the_start_and_in_the_result(train):
    run = train(*on("HighCard"), "agent=q_learning")
    assert run.output.count("self-play of this kind may be exploitable") == 2
    assert (run.result["game"]["hidden_information"], run.result["diagnosis"][0]["name"]) == (
        True,
        "hidden_information",
    )
    assert "exploitable" not in train(*on("Pile"), "agent=q_learning").output


def test_an_observation_that_does_not_say_whose_turn_it_is_gets_a_warning(train):
    with pytest.warns(UserWarning, match="wins for one player and loses for the other"):
        assert train(*on("TugOfWar"), "agent=q_learning", "env.max_episode_steps=20").error is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (on("Crowd"), "has 3 players"),
        (on("WinnerOnly"), "don't sum to zero"),
        (on("Together"), "move at the same time"),
        (on("Pennies"), "move at the same time"),
        (("env=pettingzoo", "env.id=pettingzoo.classic.rps_v2"), "move at the same time"),
        (on("Unequal"), "need the same action space"),
        (("env=pettingzoo", "env.id=tictactoe"), "Did you mean 'pettingzoo.classic.tictactoe_v3'"),
        (("env=pettingzoo", "env.id=goal_tasks:Bits"), "no game of two players"),
        ((*on("Pile"), "agent=drqn"), "show each player what the other saw"),
        (("env=gym", "env.id=two_player_games:Pile", "agent=monte_carlo"), "can't play both sides"),
        ((*on("Pile"), "agent=solve"), "chance in it"),
        ((*on("Pile"), "guide=two_player_games.always_takes_one"), "Give it as the baseline"),
        (("agent=her", "env=cartpole"), "goal interface"),
    ],
)
def test_what_cannot_be_learned_so_is_refused_before_a_folder_is_made(arguments, words, train):
    run = train(*arguments)
    assert words in run.error
    assert not run.folder.exists()


def test_a_person_plays_in_the_terminal(train, tdlab_command, monkeypatch):
    run = str(train(*CERTAIN, "agent=solve").folder)
    assert "pass --trust" in tdlab_command("play", run, "--human")[1]
    monkeypatch.setattr("sys.stdin", io.StringIO(f"3\nno\n{TAKE}\n" + f"{TAKE}\n" * 2))
    output, error = tdlab_command("play", run, "--human", "--trust", "--episodes=2")
    assert (error, output.count("is no legal move here")) == (None, 2)
    assert "You lose" in output.partition("Game 2: you are bo")[0]
    assert output.endswith("You left the game.\n")
    assert "is no run of one" in tdlab_command("play", str(STORED / "table_run_format_1"), "--human")[1]


@pytest.mark.parametrize(
    ("name", "words"), [("PaysOnTheSide", "in self.rewards too"), ("Unlisted", "no possible_agents")]
)
def test_a_game_that_breaks_the_interface_is_told_where(name, words, train):
    assert words in train("env=pettingzoo", f"env.id=two_player_games:{name}", "agent=q_learning").error


def test_a_person_can_play_a_game_that_takes_no_render_mode(train, tdlab_command, monkeypatch):
    run = train("env=pettingzoo", "env.id=two_player_games:AlwaysAsText", "+env.kwargs.luck=0", "agent=solve")
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    assert tdlab_command("play", str(run.folder), "--human", "--trust")[0].endswith("You left the game.\n")


@pytest.mark.parametrize(("make", "reported"), [(Line, {True, False}), (DenseLine, {True})])
def test_only_a_sparse_reward_shows_a_failure(make, reported):
    env, seen = ReportingSuccess(make()), set()
    env.action_space.seed(0)
    for seed in range(40):
        env.reset(seed=seed)
        while not any((outcome := env.step(int(env.action_space.sample())))[2:4]):
            pass
        if seed > 2:
            seen |= set(outcome[4].values())
    assert seen == reported


def test_a_board_shows_where_each_move_goes():
    env = tictactoe.raw_env()
    env.reset()
    env.step(5)
    assert observation_in_text(env.observe("player_2"), env.action_space("player_2")).split()[:9] == list("01234O678")


@pytest.mark.parametrize("name", ["game_table_run_format_2", "game_run_format_4", "her_run_format_4"])
@pytest.mark.slow_but_every(3)
def test_a_stored_run_scores_as_it_did_and_goes_on(name, tdlab_command):
    shutil.copytree(STORED / name, "old")
    stored = json.loads(Path("old/result.json").read_text())
    assert json.loads(tdlab_command("eval", "old", "--trust", "--json")[0])["mean"] == stored["eval_return"]
    output, error = tdlab_command("train", "resume=old", "steps=300")
    assert (error, "at step 200" in output) == (None, True)


@pytest.mark.slow
def test_hindsight_reaches_goals_that_a_plain_agent_never_finds_and_that_one_names_it(tmp_path):
    plain, her = (tdlab.train(Bits(14), agent, 12_000, run_dir=tmp_path / agent) for agent in ("dqn", "her"))
    assert plain.result["eval_success_rate"] < 0.1 < 0.95 < her.result["eval_success_rate"]
    assert ("agent=her" in plain.result["diagnosis"][0]["advice"], her.result["diagnosis"]) == (True, [])
    for suffix in "py", "c", "onnx":
        assert "real" in tdlab.export(her, tmp_path / f"policy.{suffix}")["checked"]


@pytest.mark.slow
def test_hindsight_combines_with_factored_actions_priorities_and_workers(tmp_path):
    config = {"agent.factored": True, "agent/replay": "prioritized", "env.num_envs": 2, "env.processes": 1}
    run = tdlab.train(Plane, "her", 30_000, run_dir=tmp_path / "run", config=config | {"gamma": 0.9})
    assert (run.result["engine"], run.result["eval_success_rate"] > 0.9) == ("fused", True)


@pytest.mark.slow
def test_auto_takes_hindsight_for_a_goal_task(train_fully):
    run = train_fully("agent=auto", "env=gym", "env.id=goal_tasks:Bits", "+env.kwargs.bits=16", "stop.seconds=25")
    assert (run.result["auto"]["winner"].startswith("her"), run.result["eval_success_rate"] > 0.9) == (True, True)
