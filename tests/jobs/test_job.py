import pytest
from helpers import MAIN, dated, job

import mc
from mc.backends import cpu

NAN = float("nan")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"volatilty": 0.3}}, r"model\.volatilty.*did you mean volatility"),
        ({"market": {"volatility": 0.3}}, r"market\.volatility.*under \[model\]"),
        ({"simulaton": {"seed": 1}}, "did you mean simulation"),
        ({"model": {"volatility": -0.3}}, r"model\.volatility = -0.3: must be at least 0"),
        ({"model": {"volatility": 30}}, r"model\.volatility.*0\.30"),
        ({"model": {"volatility": None}}, r"model\.volatility is missing"),
        ({"model": {"overnight_share": 0.2}}, "overnight_share applies only"),
        ({"market": {"rate": 5}}, r"market\.rate.*0\.05"),
        ({"market": {"rate": None}}, r"market\.rate is missing"),
        ({"market": {"spot": NAN}}, r"market\.spot = nan.*finite"),
        ({"market": {"spot": 0}}, r"market\.spot = 0: must be above 0"),
        ({"market": {"spot": True}}, r"market\.spot.*must be a number"),
        ({"market": {"time": "noon"}}, r"market\.time.*date"),
        ({"market": {"history": "nowhere.csv"}}, r"market\.history.*nowhere\.csv"),
        ({"market": {"history_timezone": "Mars"}}, r"history_timezone.*Asia/Jakarta"),
        ({"contract": {"type": "indonesia"}}, "did you mean indonesian"),
        ({"contract": {"right": "cal"}}, r"contract\.right.*'call' or 'put'"),
        ({"contract": {"barrier": 900}}, r"contract\.barrier.*above"),
        ({"contract": {"barrier": 1000, "right": "put"}}, r"contract\.barrier.*below"),
        ({"contract": {"maturity": None}}, r"contract\.maturity is missing"),
        ({"contract": {"maturity": 1e9}}, r"contract\.maturity.*at most"),
        ({"contract": {"expiry": "2020-01-02"}}, "alternatives"),
        ({"contract": {"series": "MBBCA7400"}}, r"contract\.series.*month letter"),
        ({"contract": {"series": "PBBCA1000"}}, r"contract\.right.*is a put"),
        ({"contract": {"series": "ABBCA1000", "maturity": None}}, r"market\.time is missing"),
        ({"volume": {"profile": {"12:30": 2}}}, r"volume\.profile.*12:30.*09:30-12:00"),
        ({"volume": {"profile": {"09:40": 2}}}, r"volume\.profile.*09:40"),
        ({"volume": {"profile": {"09:30": NAN}}}, r"volume\.profile\.09:30.*finite"),
        ({"schedule": {"days": 10**9}}, r"schedule\.days.*at most 10000"),
        ({"simulation": {"paths": 100, "tolerance": 1}}, "alternatives"),
        ({"simulation": {"confidence": 95}}, r"confidence.*0\.95"),
        ({"simulation": {"devices": [0]}}, r"simulation\.devices.*cpu"),
        ({"simulation": {"devices": []}}, r"simulation\.devices.*empty"),
        ({"simulation": {"scheduler": "somewhere"}}, r"simulation\.scheduler.*tcp://"),
        ({"simulation": {"seed": -1}}, r"simulation\.seed"),
    ],
)
def test_a_bad_job_is_refused_before_anything_compiles(changes, message, monkeypatch):
    monkeypatch.delattr(cpu, "outcomes")
    with pytest.raises(mc.JobError, match=message):
        mc.price(job(**changes))


@pytest.mark.parametrize(
    ("expiry", "message"),
    [("2015-03-04", "in the past"), ("2015-03-07", "2015-03-06"), ("2199-03-01", "10,000")],
)
def test_a_bad_expiry(expiry, message):
    with pytest.raises(mc.JobError, match=rf"contract\.expiry.*{message}"):
        mc.price(dated("2015-03-05T10:00", expiry))


def test_a_profile_that_never_publishes_is_refused():
    silent = {
        f"{hour}:{minute:02}": 0 for hour in (9, 10, 11, 13, 14, 15) for minute in (0, 15, 30, 45)
    }
    for key in ("9:00", "9:15", "13:00", "13:15"):
        del silent[key]
    with pytest.raises(mc.JobError, match=r"volume\.profile.*no volume"):
        job(volume={"profile": silent})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_job_files_as_windows_saves_them(encoding, tmp_path):
    text = MAIN.read_text().replace('"call"', '"Call"').replace('"gbm"', '"GBM"') + "# café\n"
    text = text.replace('"indonesian"', '"INDONESIAN"').replace("\n", "\r\n")
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    assert mc.load(tmp_path / "job.toml") == mc.load(MAIN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'[market]\nhistory = "C:\\Users\\bars.csv"', r"(?s)line 2.*single quotes"),
        (b"market = 3", r"under \[market\]"),
        (b"", "contract is missing"),
        (b"PK\3\4\0\0\0", "not a text file"),
        (b"#" * (2**20 + 1), "limit of 1 MB"),
    ],
    ids=range(5),
)
def test_bad_job_files(content, message, tmp_path):
    (tmp_path / "job.toml").write_bytes(content)
    with pytest.raises(mc.JobError, match=message):
        mc.load(tmp_path / "job.toml")


def test_overrides():
    sets = [
        "contract.right=put",
        "simulation.paths=1e4",
        "volume.profile.09:30=2",
        'volume.profile."15:45"=3',
    ]
    loaded = mc.load(MAIN, sets)
    assert (loaded.contract.right, loaded.simulation.paths) == ("put", 10_000)
    assert loaded.simulation.tolerance is None
    assert loaded.volume.profile == {"09:30": 2, "15:45": 3}
    with pytest.raises(mc.JobError, match=r"section\.key=value"):
        mc.load(MAIN, ["zzz=3"])


def test_a_job_from_keyword_objects():
    assert mc.load(MAIN) == mc.Job(
        contract=mc.Indonesian(type="indonesian", right="call", strike=1000, maturity=0.25),
        market=mc.Market(spot=1000, rate=0.05),
        model=mc.GBM(type="gbm", volatility=0.3),
        schedule=mc.Schedule(days=65),
        simulation=mc.Simulation(tolerance=0.005),
    )
    with pytest.raises(mc.JobError, match=r"model\.volatility"):
        mc.GBM(volatility=-1)


def test_an_override_may_be_bare_or_a_single_string_and_may_unset():
    assert mc.load(MAIN, "spot=1010") == mc.load(MAIN, ["market.spot=1010"])
    for unset in ("days=", "schedule.days=none"):
        assert mc.load(MAIN, unset).schedule.days is None
    assert mc.load(MAIN).replace(schedule={"days": None}).schedule.days is None
    assert mc.load(MAIN, "paths=").simulation.tolerance == 0.005
    with pytest.raises(mc.JobError, match="did you mean spot"):
        mc.load(MAIN, "spott=3")


def test_an_expiry_displaces_the_maturity_and_its_days_and_the_reverse():
    dated = mc.load(MAIN, ["expiry=2024-03-08", "time=2024-03-01T10:00:00"])
    assert (dated.contract.maturity, dated.schedule.days) == (None, None)
    assert dated.replace(contract={"maturity": 0.1}).contract.expiry is None


def test_days_that_do_not_fit_the_maturity_get_a_note():
    keys = ["spot=1080", "maturity=0.02", "tolerance=0.02", "backend=cpu"]
    (note,) = mc.price(mc.load(MAIN, keys)).notes
    assert "--set schedule.days=" in note
    freed = mc.price(mc.load(MAIN, [*keys, "schedule.days="]))
    assert (freed.days, freed.notes) == (5, ())
    assert freed.price == pytest.approx(78.24, abs=0.05)
    assert not mc.reference_price(mc.load(MAIN)).notes


@pytest.mark.parametrize(
    "text", ["a" + ".a" * 1500 + " = 1", "a = " + "[" * 1500, "[a" + ".a" * 150 + "]"]
)
def test_deep_nesting_is_refused(text, tmp_path):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(mc.JobError, match="nested more than"):
        mc.load(tmp_path / "job.toml")
