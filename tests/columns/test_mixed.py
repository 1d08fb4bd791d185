"""Python values of mixed types in one column."""

from hypothesis import given
from hypothesis import strategies as st

from torch_hmm.columns.mixed import column_of
from torch_hmm.columns.python import python_values

texts = st.text(st.sampled_from('ab ,;\t"\\\n\r\0\x7f\x85é½\u2028\u2003=-[]{}😀'), max_size=6)
json_values = st.recursive(st.none() | st.booleans() | st.integers() | st.just(2.5) | texts, st.lists, max_leaves=3)


@given(st.lists(json_values, max_size=4))
def test_python_values_survive_a_column(values):
    assert repr(python_values(column_of(values))) == repr(values)
