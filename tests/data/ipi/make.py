"""Makes the files beside it, with i-pi. Run it from tests/ as `python -m data.ipi.make`."""

from pathlib import Path

from live.live_ipi import make

for name, kept in {"classical": "example", "beads": "beads"}.items():
    folder = Path(__file__).resolve().parent / kept
    folder.mkdir(exist_ok=True)
    for path in make(name, folder).iterdir():
        if (
            path.name in ("RESTART", "init.xyz")
            or path.name.startswith("#")
            or (name == "beads" and "pos" in path.name)
        ):
            path.unlink()
