"""Logs as other libraries write them, and the bulk reader's agreement with the row-by-row one."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tabular
from tabular import AmbiguousInputWarning, Experience, ModelError, UnusedInputWarning
from tabular.arrays.columns import match_columns
from tabular.errors import MissingColumnError
from tabular.files import bulk, decoding
from tabular.files.bulk import BulkTable
from tabular.files.delimited import read_table, require_header

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
# State 0 gives 2 and leads to 1, which gives 6 and terminates. With gamma = 0.5 they are worth 5 and 6.
HEADER = "state,action,reward,next_state,done"
ROWS = [[0, 0, 2, 1, 0], [1, 0, 6, 0, 1]]


def saved_by_numpy(header=HEADER, rows=ROWS, **options):
    np.savetxt(text := io.StringIO(), rows, header=header, **options)
    return text.getvalue()


def frame(rows=ROWS):
    return pd.DataFrame(rows, columns=HEADER.split(",")).astype({"done": bool})


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def read(content):
        path = tmp_path_factory.getbasetemp() / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Experience.load(path)

    return read


def values(experience):
    solution = tabular.solve(experience.mdp(0.5))
    return {state: round(solution.value(state), 6) for state in experience.states}


FORMS = {
    "D4RL": "observations,actions,rewards,next_observations,terminals,timeouts\n0,0,2,1,0,1\n1,0,6,0,1,1",
    "Stable-Baselines3": "obs,actions,rewards,next_obs,dones,timeouts\n0,0,[2.],1,[1.],[1.]\n1,0,[6.],0,[1.],[0.]",
    "done beside terminated": "s,a,r,s',done,terminated\n0,0,2,1,1,0\n1,0,6,0,1,1",
    "done that leaves timeouts out": "s,a,r,s',done,truncated\n0,0,2,1,0,1\n1,0,6,0,1,1",
    "subscripts": "s_t,a_t,r_t,s_t+1,is_terminal\n0,0,np.float64(2.0),1,np.False_\n1,0,6,0,np.True_",
    "savetxt": saved_by_numpy(delimiter=",", footer="the end"),
    "savetxt with spaces": saved_by_numpy(HEADER.replace(",", " ")),
    "savetxt with commas only in the header": saved_by_numpy(),
    "savetxt with padding": saved_by_numpy(HEADER.replace(",", " "), fmt="%9.3f"),
    "savetxt with a NaN": saved_by_numpy(rows=[ROWS[0], [1, 0, 6, np.nan, 1]], delimiter="\t"),
    "pandas with a None": frame([ROWS[0], [1, 0, 6, None, 1]]).to_csv(index=False),
    "the word None": f"{HEADER}\n0,0,2,1,no\n1,0,6,None,yes",
    "a NaN and no done": "s,a,r,next\n0,0,2,1.0\n1,0,6,nan",
    "frequencies": f"{HEADER},Frequency\n0,0,0,1,0,3e0\n0,0,8,1,0,1.0\n0,0,99,1,0,0\n1,0,6,0,1,1",
    "decimal commas": "s;a;r;next;done\n0;0;2,000;1;0,00\n1;0;6,0;0;1,00",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_gives_the_same_values_whichever_library_wrote_it(form, load):
    assert values(load(FORMS[form])) == {0: 5, 1: 6}


def test_every_column_that_is_left_out_is_named(load):
    with pytest.warns(UnusedInputWarning, match=r"log\.csv: the columns '\(column 1\)', 'finished', 'rewards' were"):
        assert values(load(frame().assign(finished=1, rewards=9).to_csv())) == {0: 5, 1: 6}


def test_the_old_gym_apis_done_is_not_a_termination_at_a_timeout(load):
    with pytest.warns(AmbiguousInputWarning, match="read as timeouts"):
        experience = load("obs,act,rew,obs2,done,TimeLimit.truncated\n0,0,2,1,True,True\n1,0,6,0,True,")
    assert values(experience) == {0: 5, 1: 6}


def test_a_truncated_row_without_a_next_state_is_left_out_aloud(load):
    with pytest.warns(UnusedInputWarning, match="left out: 1, such as line 3"):
        assert values(load(f"{HEADER},truncated\n0,0,2,1,0,0\n1,0,50,,0,1\n1,0,6,,1,0")) == {0: 5, 1: 6}


@pytest.mark.parametrize(
    "text",
    [
        "observations,actions,rewards,terminals,timeouts\n0,0,50,0,1\n0,0,2,0,0\n1,0,6,1,0",
        "episode,t,s,a,r,done\nx,0,0,0,2,0\ny,0,0,0,2,0\nx,1,1,0,6,1\ny,1,1,0,50,0\nz,0,1,0,6,1",
    ],
)
def test_without_next_states_a_row_leads_to_the_next_of_its_episode(text, load):
    with pytest.warns(AmbiguousInputWarning, match="next row"), pytest.warns(UnusedInputWarning, match="left out: 1,"):
        assert values(load(text)) == {0: 5, 1: 6}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\n0,0,2,1,0.5", "line 2: done is '0.5'"),
        (f"{HEADER}\n0,0,2,1,0\nnan,0,2,1,0", "line 3: the state is missing"),
        (f"{HEADER}\n0,0,2,nan,0", "line 2: the next_state is missing"),
        (f"{HEADER}\n0,0,2,1,perhaps\n0,0,x,1,0", "line 2: done is 'perhaps'"),
        (f"{HEADER}\n0,0,2,1,0\n0,0,2,1,0,7", "line 3: there are more cells"),
        (f"{HEADER},count\n0,0,2,1,0,0", "none of its rows"),
        (f"{HEADER},terminal,terminals\n0,0,2,1,0,0,0", "two columns stand for 'done'"),
        ("s;a;r;next\n0;0;1;1\n0;0;1.200;1", "line 3: r is '1.200', which may be in thousands"),
        ("step,s,a,r,done\n1e999,0,0,2,0", "line 2: step is infinite"),
        ("state,action,reward,nxt_state,done\n0,0,2,1,1", "Is 'nxtstate' meant for it"),
    ],
)
def test_the_first_fault_is_named_with_its_line(text, message, load):
    with pytest.raises(ModelError, match=message):
        load(text)


def test_a_log_read_as_a_model_says_which_column_it_lacks(tmp_path):
    (tmp_path / "log.csv").write_text(FORMS["frequencies"])
    with pytest.raises(MissingColumnError, match=r"log\.csv, line 1") as refusal:
        tabular.MDP.load(tmp_path / "log.csv")
    assert refusal.value.column == "probability"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_change_no_line_number_and_the_last_one_can_settle_the_decimal_mark(encoding, load, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 101)
    monkeypatch.setattr(bulk, "_BYTES_PER_COLUMN", 0)
    text = "Title\r\ns;a;r;next\r\n" + "é;go;1.200;end\r\n\r\n# pause\r\n" * 20
    assert values(load(f"{text}b;go;0,5;end".encode(encoding))) == {"é": 1200, "b": 0.5, "end": 0}
    with pytest.raises(ModelError, match="line 63: r is 'x'"):
        load(f"{text}b;go;x;end\r\nb;go;0,5;end".encode(encoding))


CELLS = [
    "1",
    "2",
    " 1 ",
    "",
    "s",
    "a",
    "r",
    "#",
    "#1",
    "#x",
    "# x",
    '"q"',
    '"a,b;c d"',
    '"x""y"',
    ' "z"',
    'x"',
    '"',
    '"u\nv"',
]


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5) | st.sampled_from([list("121"), list("sar")]), max_size=12),
    st.sampled_from(",;\t| "),
    st.sampled_from([7, 40, 10_000]),
)
def test_the_bulk_reader_gives_the_rows_lines_and_errors_of_pythons_csv(tmp_path_factory, rows, delimiter, block):
    text, wanted = "\n".join(map(delimiter.join, [list("sar"), *rows])), ("state", "action", "reward")
    (path := tmp_path_factory.getbasetemp() / "table.csv").write_text(text)

    def by_rows():
        table = read_table(text, wanted, ())
        return list(zip(table.places, *table.columns.values(), strict=True))

    def in_bulk():
        table = BulkTable(decoding.TextFile(path), lambda head: require_header(head, wanted))
        return [
            (f"line {line}: ", *(cells[at][row].as_py() for at in match_columns(table.header.cells, wanted).values()))
            for lines, cells in table.read()
            for row, line in enumerate(lines)
        ]

    def outcome(read):
        try:
            return read()
        except ModelError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(decoding, "BLOCK_BYTES", block)
        patch.setattr(bulk, "_BYTES_PER_COLUMN", 0)
        expected, found = outcome(by_rows), outcome(in_bulk)
    if "quote left open" in expected and "more cells" in found:  # of two faults, blocks meet the earlier one first
        assert int(found.split()[1][:-1]) < int(expected.split()[1][:-1])
    else:
        assert found == expected
