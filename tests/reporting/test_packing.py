import numpy as np

from lisa_dist.reporting import templating
from lisa_dist.reporting.packing import Lazy, packed


def test_the_browser_reads_three_digits_of_each_row_or_all_of_the_whole_part(visit, tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=(28, 6)) * 10.0 ** np.arange(-12, 16)[:, None]
    values[3, 2], values[4], values[5], values[6] = np.nan, np.nan, 0, [0, 1, -1, 255, 65_536, 123_456_789]
    content = packed({"matrix": values, "texts": Lazy(["日本", {"a": [1]}]), "empty": np.empty((2, 0))})
    (tmp_path / "page.html").write_text(templating.page("base.html", [], content=content), encoding="utf-8")
    script = """async () => {
        const { content, rowOf, entryOf } = await unpack();
        const rows = range(28).map((row) => [...rowOf(content.matrix, row)]);
        return [rows, entryOf(content.texts, 1), rowOf(content.empty, 1).length];
    }"""
    read, entry, width = visit(tmp_path / "page.html").evaluate(script)
    assert (entry, width) == ({"a": [1]}, 0) and read[6] == values[6].tolist()
    np.testing.assert_array_equal(np.isnan(read), np.isnan(values))
    largest, error = (np.nan_to_num(np.abs(own)).max(1) for own in (values, read - values))
    assert (error <= np.minimum(0.005 * largest, np.maximum(0.5, 5e-9 * largest))).all()
