"""Tables whose next values come from the next row, so that a wrong order or a wrong episode would go unnoticed."""

import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

import tabular
from tabular.logs.headings import override
from tdlab import TdlabError
from tdlab.config.schema import DataConfig
from tdlab.data.reading import as_file, read_log

CUSTOMERS, MONTHS = 24, 5
CUSTOMER, MONTH = np.divmod(np.arange(CUSTOMERS * MONTHS), MONTHS)
LEVEL = np.random.default_rng(0).permutation(len(MONTH)) + 0.5
DATES = pd.Series(pd.to_datetime(["2023-10-20", "2023-11-02", "2023-12-25", "2024-01-03", "2024-02-01"])[MONTH])
TABLE = pd.DataFrame({"episode": CUSTOMER, "level": LEVEL, "action": "wait", "reward": 1})
STEPS = {(LEVEL[row], LEVEL[row + 1]) for row in np.flatnonzero(MONTH < MONTHS - 1)}


@pytest.fixture(params=["csv", "DataFrame"])
def read(tmp_path, request):
    def read(table, **keys):
        table.to_csv(tmp_path / "log.csv", index=False)
        path = tmp_path / "log.csv" if request.param == "csv" else as_file(table, tmp_path)
        return read_log(DataConfig(path=str(path), **{"last_row": "terminated"} | keys))

    return read


def shuffled(**columns):
    return TABLE.assign(**columns).sample(frac=1, random_state=0)


def steps_of(log):
    level, goes_on = log.dataset.features[log.columns.names.index("level")], ~log.dataset.terminated
    return set(zip(level.values[goes_on], level.next_values[goes_on], strict=True))


FORMS = ["%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y %I:%M %p", "%Y/%m/%d", "%Y-%m", "%d %b %Y", "%B %d, %Y", "%b-%y", "%Y%m%d"]
WRITTEN = {form: DATES.dt.strftime(form) for form in FORMS}
WRITTEN |= {"serial": (DATES - pd.Timestamp("1899-12-30")).dt.days, "period": DATES.dt.to_period("M")}


@pytest.mark.parametrize("dates", WRITTEN.values(), ids=WRITTEN)
def test_dates_order_the_rows_however_they_are_written(read, dates):
    log = read(shuffled(date=dates))
    assert log.columns.names == ["level", "step"]  # as every episode ends at the fifth
    assert steps_of(log) == STEPS


def test_a_time_of_day_beside_the_date_orders_one_days_rows(read):
    days, clock = np.array(["2024-01-31", "2024-02-01"]), np.array(["9:30", "10:00", "1:00 PM", "0:15", "8:00"])
    assert steps_of(read(shuffled(date=days[MONTH // 3], time=clock[MONTH]))) == STEPS


def test_a_date_that_may_have_day_or_month_first_is_refused_only_if_the_order_depends_on_it(read):
    assert steps_of(read(shuffled(date=[f"01/{month + 1:02}/2024" for month in MONTH]))) == STEPS
    with pytest.raises(TdlabError, match="date is '02/01/2024', which may have the day or the month first"):
        read(TABLE.assign(date=np.array(["01/01/2024", "02/01/2024", "01/02/2024", "02/02/2024", "03/03/2024"])[MONTH]))


@pytest.mark.parametrize(("cell", "message"), [("2023-02-30", "'2023-02-30', which is no date"), ("n/a", "missing")])
def test_one_bad_date_is_refused_with_its_place(read, cell, message):
    with pytest.raises(TdlabError, match=rf"(log.csv, line 9|^DataFrame.parquet, row 7 .*): date is {message}"):
        read(TABLE.assign(date=DATES.astype(str).mask(TABLE.index == 7, cell)))


def test_a_bad_date_far_down_a_file_is_named_by_its_own_line(tmp_path):
    times = pd.date_range("2000-01-01", periods=150_000, freq="h").astype(str).tolist()
    times[-5] = "soon"
    pd.DataFrame({"time": times, "x": 1, "action": "a", "reward": 0}).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(TdlabError, match="line 149997: time is 'soon'"):
        read_log(DataConfig(path=str(tmp_path / "log.csv")))


def test_dates_that_cant_be_read_are_said_not_to_order_the_rows(read):
    with pytest.warns(tabular.AmbiguousInputWarning, match="taken in the file's order"):
        assert steps_of(read(TABLE.assign(date=[f"KW {month}" for month in MONTH]))) == STEPS


def test_rows_of_the_same_date_need_a_file_that_is_in_order(read):
    table = TABLE.assign(date=DATES.dt.to_period("Y").dt.start_time)
    assert steps_of(read(table)) == STEPS
    with pytest.raises(TdlabError, match="this date comes twice"):
        read(table[::-1])


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("created", shuffled(created=DATES)),
        ("created", TABLE.assign(created=WRITTEN["%d.%m.%Y"])[::-1]),
        ("Besuch", shuffled(Besuch=MONTH)),
        ("month", TABLE.assign(month=MONTH + 1)[::-1]),
    ],
)
def test_a_column_that_shows_the_rows_to_be_out_of_order_is_asked_about(read, name, table):
    with pytest.raises(TdlabError, match=rf"not in the order of '{name}'.*data\.step={name}"):
        read(table)
    assert steps_of(read(table, step=name)) == STEPS
    assert len(read(table, ignore=[name]).dataset) == len(TABLE)


def test_counts_and_dates_that_agree_with_the_files_order_raise_no_question(read):
    log = read(TABLE.assign(month=(MONTH + 10) % 12, left=MONTHS - MONTH, born=DATES[CUSTOMER % 5].to_numpy()))
    assert log.columns.names == ["level", "month", "left"]
    assert steps_of(log) == STEPS


@pytest.mark.parametrize(
    ("name", "values", "keys"),
    [
        ("patient", CUSTOMER, {}),
        ("Filiale", [f"F{each}" for each in CUSTOMER], {}),
        ("shop_id", CUSTOMER, {"features": ["level"]}),
    ],
)
def test_a_column_that_seems_to_tell_episodes_apart_is_asked_about(read, name, values, keys):
    table = TABLE.drop(columns="episode").assign(**{name: values})
    with pytest.raises(TdlabError, match=rf"tell episodes apart\? If so, add data\.episode={name}"):
        read(table, **keys)
    assert steps_of(read(table, episode=name, **keys)) == STEPS


@pytest.mark.filterwarnings("ignore::tabular.AmbiguousInputWarning")
@pytest.mark.parametrize("flags", [("no", "yes"), (0, 1), (None, "x")])
def test_a_flag_of_last_rows_is_asked_about_and_never_becomes_a_feature_unasked(read, flags):
    table = TABLE.assign(churned=[flags[int(end)] for end in (MONTH == MONTHS - 1) & (CUSTOMER < 10)])
    with pytest.raises(TdlabError, match=r"only in the last rows.*data\.terminated=churned"):
        read(table, last_row="truncated")
    assert read(table, terminated="churned", last_row="truncated").dataset.terminated.sum() == 10


@pytest.mark.parametrize("modulus", [12, 1000], ids=["as categories", "left out"])
def test_numbers_with_a_unit_are_not_taken_for_text(read, modulus):
    table = TABLE.assign(weight=[f"{level % modulus} kg" for level in LEVEL])
    with pytest.raises(TdlabError, match=rf"weight is '{LEVEL[0] % modulus} kg'.*no unit"):
        read(table)
    assert read(table, features=["weight"], categories=["weight"]).columns.categories == [sorted(set(table.weight))]


@pytest.mark.parametrize("name", ["level", "Customer ID", "Profit (€)", "Men's size", 'Size (")', "1"])
def test_the_key_that_a_message_suggests_passes_through_a_shell_and_hydra(name):
    for value in name, [name, "other"]:
        (argument,) = shlex.split(override("ignore", value))
        assert OverridesParser.create().parse_override(argument).value() == value
