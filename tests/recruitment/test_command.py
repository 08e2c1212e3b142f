import pandas as pd
import pytest

CLEAN = "year,recruits\n2001,10\n2002,14\n2003,\n2004,9\n2005,7\n2006,8\n2007,12\n"
WARMING = "year,recruits,sst\n2001,10,9\n2002,14,8.5\n2003,9,9.1\n2004,7,9.4\n2005,8,10\n"


def run_on(cli, folder, text, *flags, name="recruits.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return cli("recruitment", folder / name, "--out", folder / "out", *flags)


def test_least_squares_writes_parameters_fans_and_paths(cli, tmp_path):
    run = run_on(cli, tmp_path, CLEAN, "--method", "least-squares", "--years", 5, "--simulated")
    assert run.status == 0
    parameters = pd.read_csv(tmp_path / "out" / "parameters.csv")
    assert list(parameters["quantity"]) == ["mean_log", "variance_log", "rho", "last_deviation"]
    assert set(parameters["caveat"]) == {"simulated data"}
    assert list(pd.read_csv(tmp_path / "out" / "forecast.csv")["year"]) == list(range(2008, 2013))
    assert len(pd.read_csv(tmp_path / "out" / "paths.csv")) == 50


def test_the_herring_example_has_its_three_cases(cli, tmp_path):
    assert cli("recruitment", "herring", "--out", tmp_path).status == 0
    parameters = pd.read_csv(tmp_path / "parameters.csv").query("quantity == 'rho'")
    assert dict(zip(parameters["case"], parameters["estimate"], strict=True)) == {
        "herring": 0.458,
        "low-correlation": 0.1,
        "high-correlation": 0.7,
    }


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (CLEAN.replace("2002,14", "2002,0"), [], "row 3: recruits is 0"),
        (CLEAN.replace("2002", "2001"), [], "row 3: year 2001 is repeated"),
        (CLEAN.replace("2002", "202"), [], "row 3: year 202"),
        ("year,recruits\n1,2\n2,3\n", [], "2 years have recruits"),
        ("year,recruits\n1,2\n2,2\n3,2\n4,2\n5,2\n", [], "the same in every year"),
        ("year,recruits,cv\n1,2,0.1\n2,3,\n", [], "row 3: cv is blank"),
        (CLEAN, ["--method", "least-square"], "Did you mean 'least-squares'"),
        (CLEAN, ["--years", 0], "years must lie from 1"),
        (CLEAN, ["--recruitment", "ricker"], "spawners"),
        (CLEAN, ["--spawner-lag", 2], "spawner_lag applies only"),
        (CLEAN, ["--recruitment", "drifting", "--method", "least-squares"], "fits only"),
        (CLEAN, ["--covariates", "cv"], "already in use"),
        (WARMING.replace("7,9.4", "7,"), ["--covariates", "sst"], "row 5: sst is blank"),
        (WARMING, ["--covariates", "sst", "--covariate", "salinity=3"], "no covariate 'salinity'"),
        (WARMING, ["--covariate", "sst"], "takes NAME=VALUE"),
        (CLEAN, ["--origins", 3], "--origins does not apply without --validate"),
        (CLEAN, ["--validate", "--method", "bayes"], "--method does not apply with --validate"),
        (CLEAN, ["--validate"], "needs min_years + horizon + drop_last = 33"),
        (CLEAN, ["--validate", "--recruitment", "drift"], "Did you mean 'drifting'"),
        (CLEAN, ["--interval", 90], "interval must lie"),
    ],
)
def test_bad_tables_and_flags_are_named(cli, tmp_path, text, flags, message):
    run = run_on(cli, tmp_path, text, *flags)
    assert (run.status, message in run.err) == (2, True), run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("[a]\nmean_log = 1\nvariance_log = 1\nrho = 1", [], "a: rho: must be less than 1"),
        ("[a]\nmean_log = 1\nvariance = 1\nrho = 0", [], "Did you mean 'variance_log'"),
        ("mean_log = 1", [], "under a name"),
        ("[a]\nmean_log = 1\nvariance_log = 1\nrho = 0", ["--draws", 50], "--draws does not apply"),
    ],
)
def test_bad_stated_parameters_are_named(cli, tmp_path, text, flags, message):
    run = run_on(cli, tmp_path, text, *flags, name="stated.toml")
    assert (run.status, message in run.err) == (2, True), run.err
