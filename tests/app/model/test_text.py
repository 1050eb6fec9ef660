"""Names and config files as keyboards and editors make them."""

import pytest

from app.model.config import load_config
from app.model.errors import CannotStart
from app.model.settings import resolve_settings
from app.model.text import check_stream_name, terminal_safe

CONFIG = '[[streams]]\r\nmatch = "é*"\r\nbin = "1m"\r\n'


@pytest.mark.parametrize("name", ["prix\xa0total", "\U0001f469\u200d\U0001f4bb logins", "auf\u200clage", "..", "a b"])
def test_ordinary_names_are_kept_and_lose_their_outer_spaces(name):
    assert check_stream_name(f"\ufeff {name}\xa0\t") == name == terminal_safe(name)


@pytest.mark.parametrize("name", ["a\nb", "a\x1b[2J", "a\x9bb", "a\u202eb", "a\u2028b", "a\ud800"], ids=ascii)
def test_names_that_could_disturb_a_terminal_are_refused(name):
    with pytest.raises(ValueError, match="printable"):
        check_stream_name(name)
    assert terminal_safe(name).isprintable()


def test_a_name_of_spaces_alone_is_refused():
    with pytest.raises(ValueError, match="1 to 200"):
        check_stream_name(" \xa0")


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_config_file_is_the_same_in_any_unicode_encoding(tmp_path, encoding, mark):
    (path := tmp_path / "config.toml").write_bytes((mark + CONFIG).encode(encoding))
    assert load_config(path).rules == [("é*", {"bin": "1m"})]


def test_a_config_file_in_a_code_page_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "config.toml").write_bytes(CONFIG.encode("cp1252"))
    with pytest.raises(CannotStart, match="line 2 is not UTF-8"):
        load_config(path)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"time_zone": "Mars/Base"}, "time zone"),
        ({"min_change": "much"}, "share"),
        *(({"split_by": names}, "up to 4 label names") for names in (3, [""], list("abcde"))),
    ],
)
def test_a_bad_setting_says_what_was_expected(given, cause):
    with pytest.raises(ValueError, match=cause):
        resolve_settings(given)


def test_a_share_may_be_a_percentage_and_one_label_needs_no_list():
    settings = resolve_settings({"min_change": "20%", "split_by": "region"})
    assert (settings.min_change, settings.split_by) == (0.2, ("region",))
