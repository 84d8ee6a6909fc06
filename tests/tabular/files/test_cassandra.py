import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tabular import MDP, POMDP, ModelError, solve

HEAD = "discount: 0.5\nstates: a b c\nactions: x y\nobservations: p q\n"
WHOLE = HEAD + "T: * identity\nO: * uniform\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")

    def read(text, kind=POMDP):
        (path := folder / f"model.{kind.__name__.lower()}").write_text(text, encoding="utf-8")
        return kind.load(path)

    return read


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("", [1 / 3] * 3),
        ("start: uniform", [1 / 3] * 3),
        ("start:\n0.5 .25\n2.5e-1", [0.5, 0.25, 0.25]),
        ("start: 0 0 1", [0, 0, 1]),
        ("start: b", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: a c", [0.5, 0, 0.5]),
        ("start include: 0 b", [0.5, 0.5, 0]),
        ("start exclude : a", [0, 0.5, 0.5]),
    ],
)
def test_every_form_of_start_is_also_where_reset_leads(line, start, load):
    pomdp = load(f"{HEAD}{line}\nT: * : * reset\nO: * uniform")
    assert_allclose(pomdp.start, start)
    assert_allclose(pomdp.moves.toarray(), [start] * 6)


def test_costs_comments_and_names_that_are_keywords(load):
    text = "states: R start # T: no\nactions: T reset values: cost observations: O\nT:T:R:start 1 T:T:start:R 1\n"
    pomdp = load(text + "T: reset identity O:*:*:O 1 R: T : R : * : * 2#two")
    assert (pomdp.states, pomdp.rewards.tolist()) == (["R", "start"], [[-2, 0], [0, 0]])


def test_an_mdp_takes_rewards_as_entries_rows_and_matrices(load):
    text = "discount: 0.5 states: 2 actions: 3 T: * uniform R: 0 1 2 3 4 R: 1 : 0 10 20 R: 2 : 1 : 1 8 R: 2:0:0:* 6"
    assert load(text, MDP).reward.tolist() == [1.5, 15, 3, 3.5, 0, 4]
    assert solve(load("discount: 0.5 states: 1 actions: 1 T: 0 1 R: *:*:* 3", MDP)).start_value == pytest.approx(6)
    with pytest.raises(ModelError, match=r"POMDP\.load"):
        load(WHOLE, MDP)


@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_any_mix_of_forms_and_overrides_gives_what_dense_arrays_do(load, random):
    axes = {"T": ["xy", "abc", "abc"], "O": ["xy", "abc", "pq"], "R": ["xy", "abc", "abc", "pq"]}
    arrays = {"T": np.tile(np.eye(3), (2, 1, 1)), "O": np.full((2, 3, 2), 0.5), "R": np.zeros((2, 3, 3, 2))}
    lines, rng = [WHOLE], np.random.default_rng(random.getrandbits(32))

    def write(key, places, numbers, word=None):
        arrays[key][tuple(slice(None) if place is None else place for place in places)] = numbers
        named = zip(axes[key], places, strict=False)
        fields = ["*" if place is None else random.choice([names[place], str(place)]) for names, place in named]
        words = [word] if word else map(repr, np.ravel(numbers).tolist())
        lines.append(
            random.choice([":", " : ", ":\t"]).join([key, *fields]) + "".join(random.choice(" \n") + w for w in words)
        )

    for key in random.choices("TOR", k=random.randrange(10)):
        places = [random.choice([None, *range(len(names))]) for names in axes[key]]
        places = places[: len(places) - random.randrange(3)]
        shape, width = arrays[key].shape[len(places) :], arrays[key].shape[-1]
        if key == "R":
            write(key, places, rng.integers(-9, 9, shape))
        elif not shape:
            write(key, [*places[:2], None], 0.0)
            write(key, places, 1 / width if places[2] is None else 1.0)
        elif random.random() < 0.3:
            write(key, places, 1 / width, "uniform")
        else:
            write(key, places, rng.multinomial(4, [1 / width] * width, shape[:-1]) / 4)
    pomdp = load(random.choice(["\n", " ", " # a: b\r\n"]).join(lines))
    assert_allclose(pomdp.moves.toarray().reshape(3, 2, 3), arrays["T"].swapaxes(0, 1))
    assert_allclose(pomdp.sensor.matrix.toarray().reshape(3, 2, 2), arrays["O"].swapaxes(0, 1))
    assert_allclose(pomdp.rewards, np.einsum("ast,ato,asto->sa", *arrays.values()), atol=1e-12)


WORDS = ["", ":", "*", "T", "O", "R", "a", "0", "9", "-1", "nan", "1e999", "start", "reset", "²", "#"]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 60), st.sampled_from(WORDS))))
def test_a_garbled_file_loads_or_is_refused_in_words(load, edits):
    words = (WHOLE + "start: a R: x : a : b 1 2 T: y : a 0 1 0").replace(":", " : ").split()
    for place, word in edits[:3]:
        words[place % len(words)] = word
    with contextlib.suppress(ModelError):
        assert_allclose(load(" ".join(words)).moves.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WHOLE + "T: x : a : b 0.5", "line 7: the probabilities of action 'x' in state 'a' sum to 1.5"),
        (WHOLE + "O: y\n1 0\n.5 .4\n0 1", "line 9: .* observations when action 'y' leads to state 'b' sum to 0.9"),
        (WHOLE + "T: x : d : b 0.5", "line 7: there is no state 'd'"),
        (WHOLE + "T: 2 identity", "line 7: there is no action '2'. They count from 0 to 1"),
        (WHOLE + "T: x\n1 0 0\n0 1 0\n0 0", "line 7: `T: x` needs 9 numbers, 3 rows of 3, but has 8"),
        (WHOLE + "T: x : a\n2 -1 0", "line 8: a probability is 2"),
        (WHOLE + "T: x identiy", "line 7: .* Did you mean 'identity'"),
        (WHOLE + "R: x : a : * : * nan", "line 7: a reward 'nan' is not a number"),
        (WHOLE + "R: x 1", "line 7: a reward's form"),
        (WHOLE + "T: x a : b 1", "line 7: 'a' is not a keyword. Is a colon missing"),
        (WHOLE + "T: x : : b 1", "line 7: a colon is out of place"),
        (WHOLE + "discount: 0.9", "line 7: discount is already given, in line 1"),
        (WHOLE + "start: 0.5 0.4 0", "line 7: the start probabilities sum to 0.9"),
        (WHOLE + "start exclude: *", "line 7: this leaves no state"),
        (WHOLE.replace("0.5", "1.5"), "line 1: the discount is 1.5"),
        (WHOLE.replace("a b c", "a b a"), "line 2: the state 'a' is listed twice"),
        (WHOLE.replace(" a b c", ""), "line 2: states: needs their names"),
        (WHOLE.replace("observations: p q", ""), "line 6: O needs a line `observations:`"),
        (HEAD + "T: x identity", "no line `T:` gives the probabilities of action 'y' in state 'a'"),
        ("", "no model"),
    ],
)
def test_a_fault_gets_its_line_and_cause(text, words, load):
    with pytest.raises(ModelError, match=words):
        load(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("states: 4000000000\nactions: 2", "line 1: it declares 4,000,000,000 states, and the limit is 1,000,000"),
        (f"states: 2\nactions: {'9' * 5000}", "line 2: it declares"),
        ("states: 1000000\nactions: 1000", "line 2: states times actions"),
        ("states: 50000 actions: 1\nT: * uniform", "line 2: spelled out, T has 2,500,"),
    ],
    ids=range(4),
)
def test_a_size_past_a_limit_is_refused_before_it_is_allocated(text, words, load):
    tracemalloc.start()
    with pytest.raises(ModelError, match=words):
        load(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
