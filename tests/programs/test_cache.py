import os

from polydiag.programs.native import _cache


def test_the_oldest_code_makes_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYDIAG_CACHE", str(folder := tmp_path / "cache"))
    monkeypatch.setattr(_cache, "_MOST_FILES", 2)
    _cache.kept("oldest", lambda: b"1")
    (folder / "users_own.o").write_text("kept")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    _cache.kept("newer", lambda: b"2")
    _cache.kept("newest", lambda: b"3")
    found = [_cache.kept(key, lambda: b"again") for key in ("newer", "newest", "oldest")]
    assert found == [b"2", b"3", b"again"]
    assert (folder / "users_own.o").exists()
