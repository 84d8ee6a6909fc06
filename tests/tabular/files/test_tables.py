"""Tables as people save them give the clean table's answer, or a message with the line."""

import contextlib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tabular
from tabular import MDP

CLEAN = """state,action,next_state,probability,reward
élevé,search,élevé,0.8,2
élevé,search,low,0.2,2
élevé,wait,élevé,1,1
low,search,low,0.4,2
low,search,élevé,0.6,-3
low,wait,low,1,1
low,recharge,élevé,1,0
"""
HEADER, *ROWS = CLEAN.splitlines()
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.8", '"0,8"').replace("0.2", '"0,200"'),
    "other headings": CLEAN.replace(HEADER, "STATE, Action ,Next State,Prob,Reward"),
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "title, blanks and comments": "A robot, by state\n,,,,\n\n"
    + CLEAN.replace("\nlow,wait", "\n\n,,\n# idle\nlow,wait"),
    "index and notes": f",{HEADER},notes,\n" + "".join(f'{n},{row},"a, b",\n' for n, row in enumerate(ROWS)),
    "two files joined": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "fractions and percent": CLEAN.replace("0.8", "4/5").replace("0.2", "20%").replace("0.4", "40 %"),
    "typographic": CLEAN.replace("-3", "−3")
    .replace("low,wait", "low\xa0, wait")
    .replace("élevé,w", "e\u0301leve\u0301,w"),
    "rows commented out": CLEAN + "#low,fly,élevé,1,100\n# low,swim,élevé,1,100\n# note: one, two, three\n",
    "a note of two lines": CLEAN.replace("reward", "reward,note").replace("-3", '-3,"flat,\nrescued"'),
    "impossible rows": CLEAN + "low,wait,élevé,0,-\n",
}


@pytest.fixture
def load(tmp_path):
    def read(content, name="model.csv", **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return MDP.load(tmp_path / name, **keywords)

    return read


def answer(mdp):
    solution = tabular.solve(mdp.replace(gamma=0.9))
    return {state: (round(solution.value(state), 6), solution.action(state)) for state in mdp.states}


ANSWER = {"élevé": (16.949153, "search"), "low": (15.254237, "recharge")}


@pytest.mark.filterwarnings("ignore::tabular.UnusedInputWarning")
@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_the_same_answer_however_it_was_saved(form, load):
    assert answer(load(FORMS[form])) == ANSWER


def test_two_spellings_of_an_action_are_pointed_out(load):
    with pytest.warns(tabular.AmbiguousInputWarning, match="'wait' and 'Wait' are read as two actions"):
        load(CLEAN.replace("low,wait", "low,Wait"))


def test_utf8_with_a_stray_byte_is_not_taken_for_a_code_page(load):
    with pytest.raises(tabular.ModelError, match="line 9: this is not utf-8 text"):
        load(CLEAN.encode() + b"caf\xe9,wait,low,1,0")


def test_a_code_page_is_guessed_aloud_or_given(load):
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert answer(load(CLEAN.encode("cp1252"))) == ANSWER
    assert load(CLEAN.replace("élevé", "много").encode("cp1251"), encoding="cp1251").states == ["много", "low"]


@pytest.mark.parametrize(
    ("delimiter", "probability", "reward", "meant"),
    [
        (",", "1", "1.200", 1.2),
        (",", "1.0", '"1,200"', 1200),
        (",", "1", '"-1,200.5"', -1200.5),
        (";", "1,0", "1.200", 1200),
        (";", "1,0", "1,200", 1.2),
        (";", "1,000", "1.200.000,5", 1200000.5),
        (";", "100%", "1\u202f200", 1200),
        (",", "1", "($3.50)", -3.5),
        (",", "3/3", "1E-3", 0.001),
    ],
)
def test_a_number_is_read_in_the_manner_of_its_file(delimiter, probability, reward, meant, load):
    text = HEADER.replace(",", delimiter) + "\n" + delimiter.join(["a", "go", "b", probability, reward])
    assert load(text).outcomes("a", "go")[0].reward == meant


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "low,0.4",
            "low,0.3",
            "model.csv, line 5: the probabilities of action 'search' in state 'low' sum to 0.9, not 1.",
        ),
        ("0.2", "-0.2", "line 3: a probability of action 'search' in state 'élevé' is -0.2"),
        ("0.2", "", "line 3: the probability is missing"),
        ("0.2", "01-May", "line 3: the probability '01-May' is not a number. A spreadsheet may have made a date"),
        ("0.2", "1/0", "line 3: the probability '1/0' is not a number"),
        ("0.2", "0,2", "line 3: there are more cells than the header's 5"),
        ("-3", "nan", "line 6: the reward 'nan' is not a number"),
        ("-3", "1 1/2", "line 6: the reward '1 1/2' is not a number"),
        ("-3", "1½", "line 6: the reward '1½' is not a number"),
        ("-3", "1e999", "line 6: a reward of action 'search' in state 'low' is inf"),
        ("wait,low", "wait,Low", "line 7: the next state 'Low' has no rows of its own. Did you mean 'low'?"),
        ("\nlow,wait", "\n,wait", "line 7: the state is missing"),
        ("\nlow,wait", '\n"low,wait', "line 7: a quoted cell runs on"),
        ("reward", "rewrad", "line 1: the header has no column 'reward'. Is 'rewrad' meant"),
        ("reward", "reward,dome", "line 1: the header has no column 'done'"),
        ("reward", "reward,r", "line 1: two columns stand for 'reward'"),
        (HEADER, "", "there is no header"),
        ("\n".join(ROWS), "", "there are no transitions"),
        (CLEAN, HEADER.replace(",", ";") + "\na;go;b;1;1.200", "line 2: the reward '1.200' may be in thousands"),
        (CLEAN, f"{HEADER},done\na,go,b,1,1,maybe", "line 2: done is 'maybe'"),
        (CLEAN, f'{HEADER},note\na,x,b,1,1,"first\nb,x,c,1,5,ok', "line 2: a quoted cell runs on"),
        (CLEAN, f"{HEADER}\n1,x,2.0,1,1\n2,x,end,1,5", "line 2: the next state '2.0' has no rows"),
        (CLEAN, "PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, message, load):
    with pytest.raises(tabular.ModelError) as refusal:
        load(CLEAN.replace(old, new))
    assert message in str(refusal.value)


def test_numbered_states_are_sorted_and_the_start_and_terminal_values_can_be_given(load):
    mdp = load(f"{HEADER},done,start\n2.0,0,3,1,1,,25%\n1,0,2,1,1,FALSE,0.75\n3,,,,10,TRUE,\n", gamma=0.5)
    assert (mdp.states, mdp.start.tolist()) == (range(1, 4), [0.75, 0.25, 0])
    assert tabular.solve(mdp).values.tolist() == [4, 6, 10]


def test_a_policy_is_read_from_a_table(load, tmp_path):
    (tmp_path / "policy.csv").write_text("Action;State;Prob\nwait;élevé;1\nwait;low;0,5\nrecharge;low;1/2\n", "utf-16")
    values = tabular.policy_evaluation(load(CLEAN, gamma=0.5), tmp_path / "policy.csv").values
    assert values == pytest.approx([2, 4 / 3])


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(",;\t\n\"'/%.-e019# \0", max_size=4))
def test_a_damaged_table_is_a_sound_model_or_a_model_error(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(CLEAN[:at] + inserted + CLEAN[at + cut :], encoding="utf-8")
    with contextlib.suppress(tabular.ModelError), warnings.catch_warnings(action="ignore"):
        mdp = MDP.load(path)
        for state, action in zip(*mdp.legal.nonzero(), strict=True):
            outcomes = mdp.outcomes(mdp.states[state], mdp.actions[action])
            assert sum(outcome.probability for outcome in outcomes) == pytest.approx(1)
