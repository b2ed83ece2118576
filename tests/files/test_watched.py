import os

import pytest

from wsgisec import ConfigError
from wsgisec.files.text import LARGEST
from wsgisec.files.watched import SETTLING_SECONDS, WatchedFile


class Watch:
    def __init__(self, path):
        self.path, self.now, self.parsed = path, 0.0, []
        path.write_bytes(b"one two\n")
        self.file = WatchedFile(path, self.parse, lambda: self.now)
        self.content = self.file.content

    def parse(self, data):
        self.parsed.append(data)
        if b"!" in data:
            raise ConfigError("line 1: broken")
        return data.decode().split()

    def rest(self):
        self.content()
        self.now += SETTLING_SECONDS
        return self.content()


@pytest.fixture(params=["just saved", "at rest"])
def watch(request, tmp_path):
    watch = Watch(tmp_path / "file")
    if request.param == "at rest":
        watch.rest()
    return watch


def test_an_unchanged_file_is_parsed_once(watch):
    watch.path.touch()
    assert [watch.content(), watch.rest()] == [["one", "two"]] * 2
    assert len(watch.parsed) == 1


def test_a_file_at_rest_is_not_opened(watch, monkeypatch):
    watch.rest()
    monkeypatch.delattr("wsgisec.files.watched.read_bytes")
    assert watch.content() == ["one", "two"]


def test_quick_edits_of_the_same_size_are_all_seen(watch):
    for n in range(100, 200):
        watch.path.write_text(f"one {n}\n")
        assert watch.content() == ["one", str(n)]


def test_an_edit_is_seen_where_the_file_system_keeps_coarse_times(tmp_path, monkeypatch):
    monkeypatch.setattr(WatchedFile, "_stamp", lambda self: (1, 8, 0, 0))
    watch = Watch(tmp_path / "file")
    watch.content()
    watch.path.write_text("one six\n")
    assert watch.content() == ["one", "six"]


def test_a_file_that_is_replaced_by_one_of_the_same_size_and_time_is_seen(watch):
    new, old = watch.path.with_name("new"), watch.path.stat()
    new.write_text("one six\n")
    os.utime(new, ns=(old.st_atime_ns, old.st_mtime_ns))
    new.replace(watch.path)
    assert watch.content() == ["one", "six"]


def test_deletion_and_creation_are_seen(watch, caplog):
    watch.path.unlink()
    assert [watch.content(), watch.rest()] == [None, None]
    watch.path.write_text("back\n")
    assert watch.content() == ["back"]
    assert caplog.messages == [f"{watch.path}: the file is gone"]


@pytest.mark.parametrize(
    ("size", "cause"), [(1, "line 1: broken"), (LARGEST + 1, "the file is larger than 16 MiB")]
)
def test_a_file_that_breaks_keeps_the_last_good_content_and_logs_once_each_time(watch, caplog, size, cause):
    for _ in range(2):
        watch.path.write_bytes(b"!" * size)
        assert [watch.content(), watch.rest()] == [["one", "two"]] * 2
        with pytest.raises(ConfigError, match=f"file: {cause}"):
            WatchedFile(watch.path, watch.parse)
        watch.path.write_bytes(b"one two\n")
        watch.content()
    assert caplog.messages == [f"{watch.path}: {cause}; keeping the last good content"] * 2


@pytest.mark.parametrize("part", ["", "one t"])
def test_a_half_saved_file_counts_only_once_it_has_rested(watch, part):
    watch.path.write_text(part)
    assert watch.content() == ["one", "two"]
    assert watch.rest() == part.split()


def test_a_file_that_was_emptied_long_before_the_next_request_is_empty(watch):
    watch.path.write_text("")
    an_hour_ago = watch.path.stat().st_mtime - 3600
    os.utime(watch.path, (an_hour_ago, an_hour_ago))
    assert watch.content() == []


def test_a_save_that_begins_just_before_the_read_is_not_taken_for_an_emptied_file(tmp_path, monkeypatch):
    watch = Watch(tmp_path / "file")
    watch.now += SETTLING_SECONDS

    def read_as_it_is_emptied(path):
        path.write_bytes(b"")
        return b""

    monkeypatch.setattr("wsgisec.files.watched.read_bytes", read_as_it_is_emptied)
    assert watch.content() == ["one", "two"]
