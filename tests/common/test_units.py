import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgebed.common.units import BITS_PER_SECOND, BYTES, MILLISECONDS, PER_SECOND, SHARE


@pytest.mark.parametrize(
    ("dimension", "text", "amount"),
    [
        (MILLISECONDS, "20 ms", 20),
        (MILLISECONDS, "2s", 2000),
        (MILLISECONDS, "500us", 0.5),
        (MILLISECONDS, "20\xa0ms", 20),
        (MILLISECONDS, "2 days", 172_800_000),
        (BYTES, "512 bytes", 512),
        (BITS_PER_SECOND, "10mbit", 1e7),
        (PER_SECOND, "50 req/s", 50),
        (BYTES, "1.5GB", 1.5e9),
        (BYTES, "2 KiB", 2048),
        (BITS_PER_SECOND, "10Mbps", 1e7),
        (BITS_PER_SECOND, "10 Mbit/s", 1e7),
        (BITS_PER_SECOND, "1MB/s", 8e6),
        (PER_SECOND, "120/min", 2),
        (SHARE, "0.5 %", 0.005),
    ],
)
def test_quantities_are_read_as_people_write_them(dimension, text, amount):
    assert dimension.read(text) == amount


@pytest.mark.parametrize("value", ["1,500kB", "8kb", "8", 8, True, "nan B", "-1B", "1e99B", ""])
def test_a_doubtful_size_is_refused(value):
    with pytest.raises(ValueError, match="kB"):
        BYTES.read(value)


@given(st.sampled_from([MILLISECONDS, BYTES, BITS_PER_SECOND, PER_SECOND, SHARE]), st.floats(1e-6, 1e15))
def test_what_is_written_reads_back_exactly(dimension, amount):
    assert dimension.read(dimension.write(amount)) == amount


def test_a_decimal_comma_is_named_as_the_cause():
    with pytest.raises(ValueError, match="decimal point"):
        BYTES.read("1,5GB")


@given(st.sampled_from([MILLISECONDS, BYTES, BITS_PER_SECOND]), st.text("0123456789.,eE+- kMBmsbit/\n\u0663"))
def test_any_text_is_an_amount_or_refused_with_the_way_to_write_it(dimension, text):
    try:
        assert 0 <= dimension.read(text) <= 1e18
    except ValueError as fault:
        assert dimension.what in str(fault) or dimension.example in str(fault)
