"""The last word on a messy file: its panel is the clean file's."""

import pandas as pd

from lisa_dist.config import load_config
from lisa_dist.panel.build import draft_panel
from tests.sources.twins import CLEAN, SHARED, csv_text, needs_shared, sap_number


def fingerprint(spark, workspace, path, keys):
    data = {"demand": {"path": str(path)}, "time": "date", "target": "quantity", "keys": keys}
    with draft_panel(spark, load_config({"workspace": str(workspace), "data": data})) as draft:
        return draft.manifest.fingerprint


def test_a_messy_export_gives_the_clean_panel(spark, tmp_path):
    messy = csv_text(CLEAN[::-1], "\t", "\t\r\n", date="{:%b%y}".format, number=sap_number)
    (tmp_path / "messy.xls").write_bytes(f"Orders\r\n\r\n{messy}".encode("utf-16"))
    (tmp_path / "clean.csv").write_text(csv_text(), "utf-8")
    panels = {
        fingerprint(spark, tmp_path, tmp_path / name, ["article", "region"]) for name in ("messy.xls", "clean.csv")
    }
    assert len(panels) == 1


@needs_shared
def test_wide_carparts_give_the_long_panel(spark, tmp_path):
    """The first hundred parts, which keeps it quick."""
    files = [tmp_path / "wide.csv", tmp_path / "long.parquet"]
    files[0].write_bytes(b"".join((SHARED / "carparts" / "demand_wide.csv").read_bytes().splitlines(True)[:101]))
    long, parts = pd.read_parquet(SHARED / "carparts" / "demand.parquet"), pd.read_csv(files[0], dtype=str)["part"]
    long[long["part"].astype(str).isin(parts)].to_parquet(files[1])
    assert len({fingerprint(spark, tmp_path, path, ["part"]) for path in files}) == 1
