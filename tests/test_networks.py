import ipaddress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgisec.networks import Networks, canonical_address

SPELLINGS = {
    "192.0.2.7:54321": "192.0.2.7",
    "[2001:DB8:0::1]:80": "2001:db8::1",
    "::ffff:192.0.2.128": "192.0.2.128",
    "fe80::1%eth0": "fe80::1",
    **dict.fromkeys(["", "unknown", "192.0.2.07", "3221225991", "192.0.2.7:x", "[::1", "[::1]x", "١.٢.٣.٤"]),
}


@pytest.mark.parametrize(("text", "address"), SPELLINGS.items())
def test_an_address_has_one_spelling_or_none(text, address):
    assert canonical_address(text) == address


def test_the_two_families_stay_apart():
    assert "192.0.2.1" not in Networks("::/0")
    assert "::1" not in Networks("0.0.0.0/0")
    assert "192.0.2.1" in Networks("::ffff:192.0.2.0/120")
    assert None not in Networks(["::/0", "0.0.0.0/0"])


ranges = st.builds(
    lambda kind, first, bits: kind((first, kind(0).max_prefixlen - bits), strict=False),
    st.sampled_from([ipaddress.IPv4Network, ipaddress.IPv6Network]),
    st.integers(0, 63),
    st.integers(0, 5),
)


@given(st.lists(ranges, max_size=8))
def test_merged_ranges_hold_what_their_members_hold(members):
    merged = Networks(map(str, members))
    for address in (kind(n) for kind in (ipaddress.IPv4Address, ipaddress.IPv6Address) for n in range(66)):
        assert (str(address) in merged) == any(address in member for member in members)
