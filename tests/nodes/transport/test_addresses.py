import pytest

from nodes.transport.addresses import Address


def test_the_highest_port_is_accepted():
    assert Address.parse("localhost:65534", 0) == Address("localhost", 65_534)


@pytest.mark.parametrize("port", [65_535, 70_000])
def test_a_higher_port_is_refused_with_the_cause(port):
    with pytest.raises(ValueError, match=f"{port}' is too high; the highest is 65534, since a harness"):
        Address.parse(f"localhost:{port}", 0)


@pytest.mark.parametrize("text", ["", ":80", "localhost:", "localhost:http", "localhost:-1"])
def test_other_text_is_refused_as_no_address(text):
    with pytest.raises(ValueError, match="is not HOST or HOST:PORT"):
        Address.parse(text, 0)
