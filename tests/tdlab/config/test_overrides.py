from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from tdlab.config.overrides import as_argument

TEXT = st.text("a1 '\"\\${},=é", max_size=6)
VALUES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXT


@given(VALUES | st.lists(VALUES, max_size=3))
def test_hydra_reads_an_argument_back_as_the_value(value):
    parsed = OverridesParser.create().parse_override(f"key={as_argument(value)}").value()
    assert OmegaConf.to_container(OmegaConf.create({"key": parsed}), resolve=True) == {"key": value}
