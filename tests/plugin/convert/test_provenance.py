"""A result says which of XSPEC's settings it was made with."""

from helpers import XSPEC_DATA, power_law, quasar, xspec

import sherpa_bkgstats as bs


def recorded(model):
    return bs.compare(session=quasar(model), methods=["wstat"]).provenance.xspec


def test_xspecs_settings_are_recorded(xs):
    xs.set_xsabund("wilm")
    xs.set_xsxsect("bcmc")
    xs.set_xscosmo(67.5, 0, 0.7)
    xs.set_xsxset("APECROOT", "3.0.9")
    assert recorded(xs.XSphabs("gal") * power_law()) == (
        f"version = {xs.get_xsversion()}",
        "abundances = wilm",
        "cross sections = bcmc",
        "cosmology = H0 67.5, q0 0, lambda0 0.7",
        "xset APECROOT = 3.0.9",
    )


def test_abundances_of_the_users_own_are_listed(xs):
    xs.set_xsabundances({"H": 1, "He": 0.125})
    assert recorded(xs.XSphabs("gal") * power_law())[1].startswith("abundances = H 1, He 0.125, ")


def test_a_table_models_file_is_recorded():
    path = str(XSPEC_DATA / "xspec-tablemodel-RCS.mod")
    table = xspec(data=True).read_xstable_model("rcs", path)
    table.freeze()
    assert recorded(table + power_law())[-1] == f"table model rcs = {path}"


def test_sherpas_own_models_need_none_of_it():
    assert recorded(power_law()) == ()
