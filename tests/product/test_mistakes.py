"""No command meets a wrong file with a traceback, or leaves anything behind."""

import pytest

READERS = {
    "advice": ["--reference-years", "2000-2005"],
    "assess": ["--natural-mortality", 0.2],
    "biology": [],
    "calibrate": [],
    "compare": ["second.nc"],
    "diagnose": [],
    "index": [],
    "landings": ["--samples", "FILE", "--weight-unit", "kg", "--biology", "GOM"],
    "mortality-study": ["--change-year", 2000],
    "mse": [],
    "natural-mortality": ["--change-year", 2000],
    "per-recruit": [],
    "project": [],
    "recruitment": [],
    "survey-indices": ["--biology", "GOM"],
    "tagging": [],
    "traffic-lights": [],
    "trigger": ["--reference-years", "2000-2002"],
}
WRONG_FILES = {
    "absent.csv": None,
    "empty.csv": b"",
    "other.csv": b"name,age\nAda,3\n",
    "binary.csv": bytes(range(256)),
    "cut.xlsx": b"PK\x03\x04 and no more",
    "broken.toml": b"[data\n",
    "other.toml": b"data = 3\ncolour = 'red'\n",
    "text.nc": b"year,catch\n",
}


@pytest.mark.parametrize("command", READERS)
def test_a_wrong_file_is_named(cli, tmp_path, command):
    for name, content in WRONG_FILES.items():
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content)
        flags = [path if flag == "FILE" else flag for flag in READERS[command]]
        done = cli(command, path, *flags, "--out", tmp_path / "out")
        assert done.status == 2 and name in done.err, (name, done.err)
        assert not (tmp_path / "out").exists()
