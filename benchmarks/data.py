"""Where the real surveys are. They are not part of the repository."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = CHECKOUT.parent / "shared" / "data"
PLANTED_SITES = ("amsterdam-ahn4", "delft", "ign-77050")
