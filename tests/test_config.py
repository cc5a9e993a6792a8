import pytest

from rkpipe.config.file import load_config
from rkpipe.errors import ConfigError
from tests.support import ROOT

INPUT = "input: {trades: raw}\n"
BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 8)}]\n"
    for old, new in zip("abcdefghi", "bcdefghij", strict=True)
)


def load(project, content, *overrides):
    return load_config(project.write("config.yaml", content), overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_tickers_venues_and_times_stay_text(project, encoding):
    text = (
        f"# café\n{INPUT}symbols: [ON, NA, NAN, T, TRUE, 1234]\nclean: {{exchange: N}}\n"
        "calendar: {timezone: UTC, open: 9:30:00}\ndates: {start: 20070227}\n"
    )
    config = load(project, text.replace("\n", "\r\n").encode(encoding))
    assert config.symbols == ["ON", "NA", "NAN", "T", "TRUE", "1234"]
    assert (config.clean.exchange, config.calendar.seconds()[0]) == ("N", 34_200)
    assert str(config.dates.start) == "2007-02-27"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{INPUT}fit:\n  burnin: 5", r"line 3: unknown key fit.burnin \(did you mean burn_in\?\)"),
        (f"{INPUT}jitter: 1", "did you mean kernel.jitter"),
        (f"{INPUT}kernel: {{jitter: 0}}", "a whole number, at least 1 and at most 1000; got '0'"),
        (f"{INPUT}method: bnls", "'windle-carvalho' or 'bnhls'"),
        (f"{INPUT}calendar: xnys", "did you mean XNYS"),
        (f"{INPUT}forecast: {{models: [harr]}}", "did you mean har"),
        (f"{INPUT}fit: {{burn_in: 100}}", "must be above fit.burn_in"),
        (f"{INPUT}symbols: [A, a]", "A is listed twice"),
        (f"{INPUT}splits: {{A: {{2024-06-24: 0}}}}", "A.2024-06-24: expected greater than"),
        (f"{INPUT}leave_after: 0", "leave_after: expected a whole number, at least 1"),
        pytest.param(
            f"{INPUT}forecast: {{levels: {[0.6 + i / 1000 for i in range(101)]}}}",
            "at most 100 levels",
            id="levels",
        ),
        (f"{INPUT}fit.burn_in: 5", "line 2: .* Indent `burn_in:` under `fit:`"),
        (f"{INPUT}output: a\noutput: b", "line 3: output is given twice"),
        ("input: {covariances: c}\nforecast: {models: [fsv1]}", "needs input.returns"),
        ("input: {trades: a, covariances: b}", "not both trades and covariances"),
        ("", "input is required"),
        ("input:\n\ttrades: a", "line 2: not valid YAML"),
        pytest.param("[" * 100_000, "limit of 20 levels", id="nesting"),
        pytest.param(BOMB, "limit of 200000 values", id="aliases"),
        pytest.param("#" * 2_000_000, "limit of 1 MiB", id="size"),
    ],
)
def test_a_mistake_gets_its_place_and_its_remedy(project, text, message):
    with pytest.raises(ConfigError, match=message):
        load(project, text)


def test_set_overrides_the_file(project):
    overrides = "input.trades=*.gz", "symbols=A,ON", "clean.exchange_by_symbol.BRK.B=N"
    config = load(project, INPUT, *overrides)
    assert (config.input.trades, config.symbols) == (["*.gz"], ["A", "ON"])
    assert config.clean.exchange_by_symbol == {"BRK.B": "N"}


def test_each_row_of_a_method_can_be_set_alone(project):
    config = load(project, f"{INPUT}method: bnhls\nbandwidth: {{iv: single}}")
    rule = config.with_method(config.bandwidth)
    assert (rule.constant, rule.iv) == (3.5134, "single")


def test_the_papers_two_studies_agree_on_all_that_shapes_clean():
    full, low = (load_config(ROOT / f"configs/{name}.yaml") for name in ("paper", "paper-rank10"))
    shared = {"input", "symbols", "dates", "calendar", "clean", "artifacts"}
    assert full.model_dump(include=shared) == low.model_dump(include=shared)
    assert len(full.symbols) == 30


def test_pasted_lines_of_splits_and_exclude_add_up(project):
    lines = [
        "splits: {}",
        "splits: {A: {2024-01-02: 2, 2024-01-03: 2}}",
        "exclude: {A: 2024-01-04}",
        "splits: {A: {2024-01-03: 3}}",
        "exclude: {A: [2024-01-05], B: [2024-01-05]}",
    ]
    config = load_config(project.write("config.yaml", INPUT + "\n".join(lines)), ())
    assert list(config.splits["A"].values()) == [2, 3]
    assert [[date.day for date in dates] for dates in config.exclude.values()] == [[4, 5], [5]]
