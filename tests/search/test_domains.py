"""Domains of every shape, against the tests' own reading of their text."""

from hypothesis import given
from hypothesis import strategies as st
from support.domains import domains, members

from twoscale.model.file import loads


@given(domains(), st.data())
def test_a_generated_domain_is_read_and_is_not_empty(text, data):
    assert [q.name for q in loads(text.toml()).domain.ranged if q.name not in text.names] == []
    assert text.contains(text.nominal)
    assert text.contains(data.draw(members(text)))
