"""XSPEC's models on the command line."""

import json
import shutil
import subprocess
import sys

import pytest
from astropy.table import Table
from helpers import BUNDLED, XSPEC_DATA, quasar, xspec

import sherpa_bkgstats as bs
from sherpa_bkgstats.cli import survey
from sherpa_bkgstats.cli.main import main

QUASAR = str(BUNDLED / "3c273.pi")
RUN = ["--band", "0.5:7", "--ungroup", "--nsim", "10", "--seed", "1", "--methods", "wstat"]
ABSORBED = ["--model", "xstbabs.gal * xsphabs.own * xspowerlaw.pl", *RUN]
ABSORBED += ["--set", "gal.nH=0.2", "--freeze", "gal.nH", "--set", "own.nH=0.2"]
ABSORBED += ["--freeze", "own.nH"]
TABLES = ["--abund", "wilm", "--xsect", "obcm"]


@pytest.fixture(scope="module")
def slope():
    """The slope that Sherpa's own wstat fits with `TABLES`."""
    xs = xspec()
    state, absorbers, power_law = xs.get_xsstate(), (xs.XSTBabs(), xs.XSphabs()), xs.XSpowerlaw()
    for absorber in absorbers:
        absorber.nh.set(0.2, frozen=True)
    power_law.phoindex, power_law.norm = 2, 3e-4
    session = quasar(absorbers[0] * absorbers[1] * power_law)
    session.set_stat("wstat")
    xs.set_xsabund("wilm")
    xs.set_xsxsect("obcm")
    session.fit()
    xs.set_xsstate(state)
    return power_law.phoindex.val


def test_diagnose_takes_the_tables_and_puts_them_back(slope, tmp_path, capfd):
    before, path = xspec().get_xsstate(), tmp_path / "d.fits"
    capfd.readouterr()
    assert main(["diagnose", QUASAR, *ABSORBED, *TABLES, "--output", str(path)]) == 0
    assert capfd.readouterr().out.startswith("Diagnosis of") and xspec().get_xsstate() == before
    fitted = bs.read(path).comparison["wstat"].values["pl.PhoIndex"]
    assert fitted == pytest.approx(slope, abs=0.002)


def test_workers_take_the_tables_and_print_nothing(slope, tmp_path, capsys):
    output = tmp_path / "table.ecsv"
    arguments = ["survey", QUASAR, *ABSORBED, "--output", str(output)]
    command = [sys.executable, "-m", "sherpa_bkgstats", *arguments, *TABLES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{output}: 1 ok.\n", "")
    table = Table.read(output)
    assert table["wstat_pl.PhoIndex"][0] == pytest.approx(slope, abs=0.002)
    assert {"abundances = wilm", "cross sections = obcm"} < set(table.meta["xspec"])
    journal = tmp_path / "table.ecsv.journal"
    assert main([*arguments, *TABLES]) == 0 and main(arguments) == 2
    journal.write_text(journal.read_text().replace(xspec().get_xsversion(), "12.0.1", 1))
    assert main([*arguments, *TABLES]) == 2
    assert "Its XSPEC had version = 12.0.1" in capsys.readouterr().err


def test_a_worker_with_other_settings_gives_a_failed_row(tmp_path, monkeypatch, capsys):
    xs = xspec()

    def run(work, files, workers):
        before = xs.get_xsabund()
        xs.set_xsabund("grsa")
        rows = [(file, work(file)) for file in files]
        xs.set_xsabund(before)
        yield from rows

    monkeypatch.setattr(survey, "run_locally", run)
    assert main(["survey", QUASAR, *ABSORBED, "--output", str(tmp_path / "t.ecsv")]) == 2
    assert "worker's XSPEC has abundances = grsa" in capsys.readouterr().err


def test_a_table_model_is_fitted_and_its_file_is_an_input(tmp_path, monkeypatch):
    xspec(data=True)
    monkeypatch.setattr(survey, "run_locally", lambda work, fs, n: ((f, work(f)) for f in fs))
    table = shutil.copy(XSPEC_DATA / "xspec-tablemodel-RCS.mod", tmp_path / "rcs.mod")
    arguments = ["survey", QUASAR, "--table", f"rcs={table}", "--model", "rcs", *RUN]
    arguments += [word for name in ("tau", "beta", "t") for word in ("--freeze", f"rcs.{name}")]
    assert main([*arguments, "--output", str(tmp_path / "t.ecsv")]) == 0
    first, row = map(json.loads, (tmp_path / "t.ecsv.journal").read_text().splitlines())
    assert first["settings"]["xspec"][-1] == f"table model rcs = {table}"
    assert row["wstat_rcs.norm"] > 0 and any(name.endswith("rcs.mod") for name in row["inputs"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--abund", "solar"], "wilm"),
        (["--abund", "wilm", "--xsect", "verner"], "vern, bcmc"),
        (["--table", "my.mod"], "NAME=FILE"),
        (["--table", "t=absent.mod"], "no file"),
        (["--table", f"t={QUASAR}"], "XSPEC table model"),
    ],
)
def test_bad_tables_give_one_line(arguments, message, capfd):
    before = xspec().get_xsstate()
    assert main(["diagnose", QUASAR, *ABSORBED, *arguments]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line and xspec().get_xsstate() == before


@pytest.mark.parametrize("arguments", [["--abund", "wilm"], ["--model", "xsnosuch.m"]])
def test_without_xspec_the_message_says_so(arguments, monkeypatch, capsys):
    from sherpa.astro import ui  # noqa: F401 (loaded before XSPEC is hidden)

    monkeypatch.setitem(sys.modules, "sherpa.astro.xspec", None)
    assert main(["diagnose", QUASAR, "--model", "powlaw1d.pl", *arguments]) == 2
    assert "needs XSPEC's models" in capsys.readouterr().err
