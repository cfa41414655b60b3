import pytest

from tests.recorded.recording import first_difference, output_of, read_commands, recording_path


@pytest.mark.slow
@pytest.mark.parametrize("name", read_commands())
async def test_a_command_prints_and_stores_what_is_recorded(name, blank_pictures):
    difference = first_difference(recording_path(name).read_text(), await output_of(name))
    assert difference is None, difference


def test_a_changed_number_word_or_line_is_a_difference():
    recorded = "se: 3.4000001, 2\nmethod: measured\n"
    assert first_difference(recorded, recorded.replace("0001", "0002")) is None
    for old, new in (("3.4", "3.41"), ("measured", "uatf"), ("\nmethod: measured", "")):
        assert first_difference(recorded, recorded.replace(old, new))
