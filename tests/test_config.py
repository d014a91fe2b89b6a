from pathlib import Path
from typing import get_args

import pytest

from lisa_dist import LisaError
from lisa_dist.config import load_config, parse_overrides
from lisa_dist.config.schema import Kind
from lisa_dist.models.registry import RECIPES
from tests import support

MINIMAL = "workspace: out\ndata: {demand: {path: d.csv}, time: date, target: qty, keys: [article]}\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "c.yaml").write_text(MINIMAL)
    return tmp_path / "c.yaml"


@pytest.mark.parametrize(
    ("changes", "context", "history"),
    [({"data__freq": "week"}, 104, 24), ({"data__freq": "day"}, 56, 24), ({"forecast__context": 30}, 30, 30)],
)
def test_the_default_context_follows_the_frequency_and_leaves_the_kpis_alone(changes, context, history):
    config = support.settings(forecast={}, **changes)
    assert (config.context, config.kpi_history) == (context, history)


def test_paths_are_relative_to_the_file_and_defaults_are_the_contracts(file):
    config = load_config(file)
    assert (config.workspace, config.data.demand.path) == (str(file.parent / "out"), str(file.parent / "d.csv"))
    assert (config.forecast.horizon, config.context, config.forecast.samples) == (18, 24, 200)
    assert (config.model.kind, len(config.forecast.quantiles)) == ("auto", 12)


def test_overrides_are_yaml_values_and_norway_stays_text(file):
    sets = ["train.steps=5", "model.group_by=[a, b]", "data.covariates.holidays.country=NO", "data.keys.0=sku"]
    config = load_config(file, parse_overrides(sets))
    assert (config.train.steps, config.model.group_by, config.data.keys) == (5, ["a", "b"], ["sku"])
    assert config.data.covariates.holidays.country == "NO"


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("train.stpes=5", "train: unknown key 'stpes'. Did you mean 'steps'"),
        ("forecast.horizon=100000", "forecast.horizon: .* 1000"),
        ("forecast.samples=1000000", "forecast.samples: .* 10000"),
        ("data.items=all", "data.items: .*'observed' or 'cross'"),
        ("data.covariates.known_real=[qty]", "not known in advance"),
        ("data.covariates.fill.promo=0", "fill names 'promo'"),
        ("scenarios.lead_time=19", "longer than forecast.horizon"),
        ("data.exclude=[{form: 2020-03-01}]", "unknown key 'form'. Did you mean 'from'"),
        ("data.exclude=[{from: 2020, to: 2021}]", "data.exclude.0.from: must be a date"),
        ("data.exclude=[{from: 2020-03-01, to: 2020-02-29}]", "`to` lies before `from`"),
        ("data.in_stock=qty", "has another role"),
        ("data.time={year: Y}", r"data.time: is a mapping. Write a column .* \[year, month\]"),
        ("data.target=[a, b]", "data.target: is a list. .* data.series_columns"),
        ("data.keys=article", r"data.keys: is a text. .* \[article\], or \[\] for one series"),
        ("data.price=2024", "data.price: is a number, but must be a text; put it in quotes"),
        ("data.demand.sheet=[2023, 2023]", "names a sheet twice"),
        ("data.merge_keys=[artcle]", "not a key. Did you mean .article."),
        ("train.steps", "not an assignment"),
        ("train.steps=[1", "not valid YAML"),
    ],
)
def test_a_mistake_is_named(file, assignment, message):
    with pytest.raises(LisaError, match=message):
        load_config(file, parse_overrides([assignment]))


def test_an_exclusion_keeps_its_names_and_its_times_when_it_is_stored(file):
    config = load_config(
        file, parse_overrides(["data.exclude=[{from: 2020-03-01T14:00, to: 2020-03-01, where: {a: 7}}]"])
    )
    stored = config.model_dump(mode="json")
    assert stored["data"]["exclude"] == [{"from": "2020-03-01T14:00:00", "to": "2020-03-01", "where": {"a": ["7"]}}]
    assert load_config(stored) == load_config(config) == config


def test_a_repeated_key_is_refused_rather_than_dropped(file):
    file.write_text(MINIMAL + "seed: 1\nseed: 2\n")
    with pytest.raises(LisaError, match=r"line 4 .* 'seed' is repeated"):
        load_config(file)


@pytest.mark.parametrize("uri", ["s3://id:hunter2@bucket/out", "abfss://c@a.example/out?sig=hunter2"])
def test_credentials_in_a_uri_are_refused_without_being_repeated(file, uri):
    with pytest.raises(LisaError, match="credentials") as error:
        load_config(file, {"workspace": uri})
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("conf/*.yaml")), ids=lambda path: path.stem)
def test_example_configurations_are_valid_and_survive_reloading(path):
    assert load_config(load_config(path)) == load_config(path)


def test_every_kind_is_registered():
    assert set(get_args(Kind)) == {"auto", *RECIPES}


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("dbfs:/Volumes/a/b/c", "/Volumes/a/b/c"),
        ("dbfs:///volumes/a/b/c/", "/Volumes/a/b/c"),
        ("dbfs:/mnt/lake", "/dbfs/mnt/lake"),
        ("file:/lake/a%20b", "/lake/a b"),
        ("file:///lake", "/lake"),
        ("S3://bucket/Lake/", "s3://bucket/Lake"),
    ],
)
def test_a_platforms_spelling_of_a_path_is_never_taken_for_a_relative_one(file, given, meant):
    config = load_config(f"file:{file}", {"workspace": given, "data.demand.path": given})
    assert config.workspace == config.data.demand.path == meant


def test_a_uri_with_a_slash_missing_is_refused(file):
    with pytest.raises(LisaError, match="as in s3://bucket/lake"):
        load_config(file, {"workspace": "s3:/bucket/lake"})


def test_overrides_are_left_as_the_caller_gave_them():
    base = {"workspace": "out", "data": {"demand": {"path": "a.csv"}, "time": "t", "target": "y", "keys": ["k"]}}
    section = {"steps": 5}
    assert load_config(base, {"train": section, "train.recency": 0.5}).train.recency == 0.5
    assert section == {"steps": 5}


def aliased(levels, width, wrap="[{}]"):
    lines = [f"a{n}: &a{n} " + wrap.format(", ".join([f"*a{n - 1}"] * width)) for n in range(1, levels)]
    return "\n".join(["a0: &a0 [x]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("a: " + "[" * 5000 + "]" * 5000, "line 3, is nested more than 32 levels", id="brackets"),
        pytest.param("".join(" " * n + "a:\n" for n in range(500)), "more than 32 levels", id="indentation"),
        pytest.param(aliased(900, 1), "more than 32 levels", id="a chain of aliases"),
        pytest.param(aliased(12, 9), "over 200,000 values", id="aliases of aliases"),
        pytest.param(aliased(2, 1001), "over 1,000 aliases", id="many aliases"),
        pytest.param("a: &a [*a]", "an alias inside the value that it names", id="a cycle"),
        pytest.param("#" * 2**20, "larger than 1 MB", id="size"),
    ],
)
def test_settings_past_a_limit_are_refused(file, text, message):
    file.write_text(MINIMAL + text)
    with pytest.raises(LisaError, match=message):
        load_config(file)


def test_the_limits_hold_for_mappings_and_overrides_too(file):
    endless = {}
    endless["data"] = endless
    for attempt in (
        lambda: load_config(endless),
        lambda: load_config(file, {"data.joins": endless}),
        lambda: load_config(file, {"a." * 5000 + "a": 1}),
        lambda: parse_overrides(["seed=" + "[" * 5000]),
    ):
        with pytest.raises(LisaError, match="more than 32 levels"):
            attempt()


def test_aliases_within_the_limits_are_read(file):
    file.write_text(MINIMAL + "forecast: {quantiles: &q [0.5, 0.9]}\nkpi: {<<: {lag: 1}, levels: *q}")
    assert (load_config(file).kpi.levels, load_config(file).kpi.lag) == ([0.5, 0.9], 1)
