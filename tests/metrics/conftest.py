import json

import pytest

from brdf_jax import evaluate


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, warm_pools):
    """Runs `evaluate` and gives its JSON and what it printed, or with `status` its error."""
    monkeypatch.setattr("brdf_jax.metrics.loading.cache.default_folder", lambda: tmp_path / "cache")

    def command(*arguments, status=0):
        out = tmp_path / "result.json"
        flags = [] if arguments[0] == "table" else [f"--out={out}", "--workers=1"]
        with pytest.raises(SystemExit) as stop:
            evaluate.main([arguments[0], *flags, *map(str, arguments[1:])])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else (json.loads(out.read_text()) if flags else None, printed.out)

    return command
