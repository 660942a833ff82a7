"""Odd and bad input: the right answer, or a message that names the cause and the cure."""

import warnings

import numpy as np
import pytest
from astropy.io import fits
from helpers import BUNDLED, POISSON_METHODS, cash, diagonal_response, made_up, power_law, quasar
from hypothesis import given, settings
from hypothesis import strategies as st
from sherpa.astro.data import DataPHA, DataRMF
from sherpa.astro.instrument import create_arf
from sherpa.astro.models import JDPileup
from sherpa.astro.ui.utils import Session
from sherpa.models import Const1D
from sherpa.stats import WStat

import sherpa_bkgstats as bs


def statistics(session, methods=POISSON_METHODS):
    """Return each method's minimum, once the session and the batched solver agree on it."""
    comparison, model = bs.compare(session=session, methods=methods), session.get_source()
    start = model.thawedpars
    for method, best in comparison.items():
        bs.set_bkg_method(method, session=session)
        fit = session._get_fit(None)[1]
        spline = iter(best.coefficients)
        fit.model.thawedpars = [
            best.values[p.fullname] if p.fullname in best.values else next(spline)
            for p in fit.model.get_thawed_pars()
        ]
        assert session.calc_stat() == pytest.approx(best.statistic, rel=1e-7, abs=1e-7)
    bs.set_bkg_method(None, session=session)
    model.thawedpars = start
    return [fit.statistic for fit in comparison.values()]


def spoil(change):
    def session():
        made = made_up()
        change(made)
        return made

    return session


def put(data, value):
    data.counts[5] = value


REFUSED = {
    "load_bkg": spoil(lambda s: s.get_data().delete_background()),
    "unsubtract": spoil(lambda s: s.subtract()),
    "no noticed bins": spoil(lambda s: s.ignore()),
    "net spectrum": spoil(lambda s: s.get_data().header.update(HDUCLAS2="NET")),
    "source.*negative": spoil(lambda s: put(s.get_data(), -1)),
    "background.*negative": spoil(lambda s: put(s.get_bkg(), -1)),
    "source.*NaN": spoil(lambda s: put(s.get_data(), np.nan)),
    "background.*NaN": spoil(lambda s: put(s.get_bkg(), np.nan)),
    "not whole": spoil(lambda s: put(s.get_data(), 1.5)),
    "pgstat": spoil(lambda s: put(s.get_bkg(), 1.5)),
    "EXPOSURE.*is 0": spoil(lambda s: setattr(s.get_bkg(), "exposure", 0)),
    "no EXPOSURE": spoil(lambda s: setattr(s.get_bkg(), "exposure", None)),
    "BACKSCAL.*set_backscal": spoil(lambda s: setattr(s.get_data(), "backscal", 0)),
    "has 3 channels": spoil(
        lambda s: s.get_data()._backgrounds.update({1: DataPHA("b", [1, 2, 3], [0, 1, 0])})
    ),
    "no RMF": spoil(
        lambda s: s.get_data().set_response(create_arf(np.array([1.0, 2]), np.array([2.0, 3])))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_data_are_refused(message):
    session = REFUSED[message]()
    with pytest.raises(bs.BkgStatsError, match=message):
        bs.set_bkg_method("wstat", session=session)
    with pytest.raises(bs.BkgStatsError, match=message):
        bs.diagnose(session=session, methods=["wstat"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"nsim": nsim}, "nsim must be") for nsim in (0, -5, 1, 2.5, "many", None, True, np.nan)),
        ({"nsim": 10**12}, "limit of 10,000,000"),
        ({"nsim": 10**7, "coverage": True}, "GB"),
        ({"methods": ["chi2"]}, "Choose one of: joint"),
        ({"methods": []}, "empty"),
        ({"methods": ["pgstat"]}, "Gaussian errors"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "executor"),
        ({"truth": {"pl.slope": 1}}, "pl.gamma, pl.ampl"),
        ({"truth": {"pl.gamma": 50}}, "within its limits"),
        ({"truth": [1, 2]}, "map parameter names"),
        ({"background": [1, 2]}, "100 fitted bins"),
        ({"id": 7}, "no data set 7"),
        ({"nsims": 7}, "Unknown option 'nsims'"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(bs.BkgStatsError, match=message):
        bs.diagnose(session=made_up(), **options)


def test_a_model_is_needed_and_must_have_a_free_parameter():
    session = made_up()
    session.get_source().freeze()
    with pytest.raises(bs.BkgStatsError, match="Thaw"):
        bs.compare(session=session)
    session.delete_model()
    with pytest.raises(bs.BkgStatsError, match="set_source"):
        bs.diagnose(session=session)


@settings(max_examples=8)
@given(st.floats(0.01, 100), st.sampled_from(["exposure", "areascal"]), st.booleans())
def test_results_do_not_depend_on_which_keyword_holds_the_scale(factor, keyword, in_source):
    plain, moved = made_up(), made_up()
    data = moved.get_data() if in_source else moved.get_bkg()
    setattr(data, keyword, factor * (getattr(data, keyword) or 1.0))
    data.backscal /= factor
    first, second = (bs.diagnose(session=s, nsim=8, seed=1) for s in (plain, moved))
    for method in first:
        assert second.comparison[method].statistic == pytest.approx(
            first.comparison[method].statistic
        )
        np.testing.assert_allclose(second[method].statistics, first[method].statistics, atol=0.01)


def test_several_backgrounds_equal_their_sum():
    split, summed = made_up(), made_up()
    more = np.random.default_rng(2).poisson(3.0, 100)
    split.set_bkg(1, DataPHA("more", np.arange(1, 101), more, exposure=2e3, backscal=1.5), bkg_id=2)
    summed.get_bkg().counts += more
    summed.get_bkg().backscal = 4.0
    assert statistics(split) == pytest.approx(statistics(summed))
    bs.set_bkg_method("wstat", session=split)
    summed.set_stat("wstat")
    assert split.calc_stat() == pytest.approx(summed.calc_stat(), rel=1e-9)


def test_several_backgrounds_with_the_users_model():
    session, model = made_up(), power_law(0, 1e-4, "bkg")
    more = np.random.default_rng(2).poisson(2.0, 100)
    session.set_bkg(
        1, DataPHA("more", np.arange(1, 101), more, exposure=2e3, backscal=1.0), bkg_id=2
    )
    session.set_bkg_model(model)
    with pytest.raises(bs.BkgStatsError, match=r"Background 2 .* has no model"):
        bs.set_bkg_method("joint", session=session)
    session.set_bkg_model(model, bkg_id=2)
    session.set_stat("cstat")
    best = bs.compare(session=session, methods=["joint"])["joint"]
    session.fit()
    expected = session.calc_stat()
    bs.set_bkg_method("joint", session=session)
    assert session.calc_stat() == pytest.approx(expected)
    assert best.values["pl.gamma"] == pytest.approx(session.get_source().gamma.val, abs=0.005)


def test_channels_without_a_scale_or_bad_in_the_background_are_left_out():
    session, reference = made_up(), made_up()
    session.get_data().backscal = np.where(np.arange(100) < 3, 0.0, 0.5)
    session.get_bkg().quality = 1 * (np.arange(100) >= 98)
    reference.get_data().mask = (np.arange(100) >= 3) & (np.arange(100) < 98)
    with pytest.warns(
        bs.BkgStatsWarning, match="5 noticed channels.* 3 have no valid.* 2 are bad"
    ) as given:
        bs.set_bkg_method("wstat", session=session)
        session.get_data().get_background_scale()
        session.fit()
    assert len(given) == 1 and session.get_fit_results().numpoints == 95
    assert statistics(session) == pytest.approx(statistics(reference))


def test_the_background_is_binned_as_the_source_whatever_its_own_settings():
    session, reference = made_up(), made_up()
    session.group_counts(20, bkg_id=1)
    session.notice_id(1, 2, 3, bkg_id=1)
    for each in (session, reference):
        each.get_data().group_width(4)
    assert statistics(session) == pytest.approx(statistics(reference))


@pytest.mark.parametrize(("how", "number", "warned"), [("counts", 15, True), ("width", 9, False)])
def test_grouping_by_source_counts_is_warned_about(how, number, warned):
    session = quasar()
    getattr(session, f"group_{how}")(number)
    notes = bs.compare(session=session, methods=["wstat"]).notes
    assert any("grouped by its source counts" in note for note in notes) == warned


def test_channels_may_start_at_zero():
    assert statistics(made_up(first=0)) == pytest.approx(statistics(made_up(first=1)))


def test_channel_analysis_gives_the_same_fit_and_flux():
    by_energy, by_channel = quasar(), quasar()
    by_channel.set_analysis("channel")
    assert statistics(by_channel) == pytest.approx(statistics(by_energy))
    first, second = (bs.compare(session=s, methods=["wstat"]) for s in (by_energy, by_channel))
    assert first["wstat"].flux == pytest.approx(second["wstat"].flux, rel=1e-6, abs=0)


@pytest.mark.parametrize("units", ["energy", "wavelength"])
def test_the_flux_is_sherpas_on_a_filter_with_gaps(units):
    session = quasar()
    session.ignore(2, 3)
    session.set_analysis(units)
    statistics(session)
    comparison = bs.compare(session=session, methods=["wstat"])
    session.get_source().thawedpars = list(comparison["wstat"].values.values())
    band = np.array(comparison.provenance.band)
    flux = session.calc_energy_flux(*(band if units == "energy" else 12.39841874 / band[::-1]))
    # In wavelength, Sherpa splits the two end bins a little differently.
    tolerance = 1e-9 if units == "energy" else 1e-4
    assert comparison["wstat"].flux == pytest.approx(flux, rel=tolerance, abs=0)
    assert comparison.provenance.filters[0].count(",") == 1


def test_an_rmf_alone_and_no_response_at_all():
    session = made_up()
    data = session.get_data()
    expected = statistics(session)
    data.set_response(None, data.get_rmf())
    assert statistics(session) == pytest.approx(expected)
    for part in (data, session.get_bkg()):
        part.units = "channel"
        part.delete_response()
    session.set_source(Const1D("level"))
    statistics(session)
    fit = bs.compare(session=session, flexibility=1)["joint"]
    assert fit.flux == pytest.approx(
        data.counts.sum() - 0.5 * session.get_bkg().counts.sum(), rel=1e-4
    )


def test_several_responses_on_one_data_set():
    one, two = made_up(), made_up()
    data = two.get_data()
    data.set_response(*data.get_response(), id=2)
    assert statistics(two) == pytest.approx(statistics(one))
    single, double = (bs.diagnose(session=s, nsim=5, seed=1).truth["pl.ampl"] for s in (one, two))
    assert double == pytest.approx(single / 2, rel=1e-3, abs=0)


def halves(data, longer):
    """Replace a response by two that add up to it; the second may be on a longer grid."""
    arf, rmf = data.get_response()
    data.set_arf(create_arf(arf.energ_lo, arf.energ_hi, arf.specresp / 2))
    if longer:
        low, high = np.r_[arf.energ_lo, 8.0], np.r_[arf.energ_hi, 9.0]
        arf = create_arf(low, high, np.r_[arf.specresp, 0.0])
        rmf = DataRMF(
            "long",
            100,
            low,
            high,
            np.r_[rmf.n_grp, 0],
            rmf.f_chan,
            rmf.n_chan,
            rmf.matrix,
            e_min=rmf.e_min,
            e_max=rmf.e_max,
        )
    data.set_response(create_arf(arf.energ_lo, arf.energ_hi, arf.specresp / 2), rmf, id=2)


@pytest.mark.parametrize("longer", [False, True])
@pytest.mark.parametrize("own_model", [False, True])
def test_areascal_holds_with_several_responses(own_model, longer):
    one, two = (made_up(level=8, areascal=4.0) for _ in range(2))
    for session in (one, two):
        session.get_data().areascal = 0.7
        if own_model:
            session.set_bkg_model(power_law(0, 3e-4, "bkg"))
        bs.set_bkg_method("joint", session=session, flexibility=1)
    halves(two.get_data(), longer)
    assert two.calc_stat() == pytest.approx(one.calc_stat(), rel=1e-12)
    first, second = (bs.compare(session=s, methods=["joint"])["joint"] for s in (one, two))
    assert second.values == pytest.approx(first.values, rel=1e-4, abs=0)


def test_a_background_without_a_response_goes_through_the_sources():
    session, reference = made_up(exposure=3e3), made_up(exposure=3e3)
    session.get_bkg().delete_response()
    for each in (session, reference):
        each.set_bkg_model(power_law(0, 1e-4, "bkg"))
    reference.set_stat("cstat")
    bs.set_bkg_method("joint", session=session)
    assert session.calc_stat() == pytest.approx(reference.calc_stat())
    assert statistics(session, ["joint"]) == pytest.approx(statistics(reference, ["joint"]))


def test_a_full_model_is_taken_as_the_source_unless_it_holds_the_background():
    session, model = made_up(), power_law(0, 1e-4, "bkg")
    expected, source, response = statistics(session), session.get_source(), session.get_response()
    session.set_full_model(response(source))
    assert [fit.statistic for fit in bs.compare(session=session).values()] == pytest.approx(
        expected
    )
    session.set_full_model(response(source) + 0.5 * response(model))
    session.set_bkg_full_model(response(model))
    session.set_stat("cstat")
    cstat = session.calc_stat()
    bs.set_bkg_method("joint", session=session)
    assert session.calc_stat() == pytest.approx(cstat)
    for command in (bs.compare, lambda **k: bs.set_bkg_method("wstat", **k)):
        with pytest.raises(bs.BkgStatsError, match="includes the background"):
            command(session=session)


def test_pile_up_is_evaluated_exactly():
    session, pileup = quasar(), JDPileup("pile")
    pileup.freeze()
    session.set_pileup_model(pileup)
    session.get_source().gamma.freeze()
    d = bs.diagnose(session=session, methods=["wstat"], nsim=3, seed=1)
    assert d.route == "exact"
    data, mask = session.get_data(), session.get_data().get_mask()
    data.counts[mask], session.get_bkg().counts[mask] = d.counts(2)
    session.get_source().ampl = d["wstat"].estimates["pl.ampl"][2]
    expected = WStat().calc_stat(data, session.get_model())[0]
    assert d["wstat"].statistics[2] == pytest.approx(expected, abs=0.01)


def test_a_single_bin_has_its_closed_form():
    session = made_up(ampl=0.1, level=20)
    session.get_source().gamma.freeze()
    session.get_data().mask = np.arange(100) == 3
    d = bs.diagnose(session=session, nsim=20, seed=1)
    unit = session.get_model()(session.get_data().channel)[3] / 0.1
    net = [
        (source[0] - 0.5 * background[0]) / unit for source, background in map(d.counts, range(20))
    ]
    for result in d.values():
        np.testing.assert_allclose(result.estimates["pl.ampl"], net, rtol=2e-3)


def test_no_source_counts_and_no_background_counts():
    session = made_up()
    session.get_bkg().counts[:] = 0
    with pytest.warns(bs.BkgStatsWarning, match="no background counts.*assumes a constant"):
        d = bs.diagnose(session=session, nsim=20, seed=1)
    assert all(result.failed == 0 for result in d.values())
    session = made_up()
    session.get_data().counts[:] = 0
    assert all(fit.flux == 0 for fit in bs.compare(session=session).values())
    with pytest.raises(bs.NotDetectedError, match="truth="):
        bs.diagnose(session=session)


@pytest.mark.parametrize("poisserr", [True, False])
def test_a_rate_file_equals_the_counts_file(tmp_path, poisserr):
    for name in ("3c273.arf", "3c273.rmf"):
        (tmp_path / name).symlink_to(BUNDLED / name)
    for name in ("3c273.pi", "3c273_bg.pi"):
        with fits.open(BUNDLED / name) as hdus, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table, exposure = hdus[1].data, hdus[1].header["EXPOSURE"]
            columns = [
                fits.Column("CHANNEL", "J", array=table["CHANNEL"]),
                fits.Column("RATE", "E", array=table["COUNTS"] / exposure),
                fits.Column("STAT_ERR", "E", array=np.sqrt(table["COUNTS"]) / exposure),
            ]
            hdus[1] = fits.BinTableHDU.from_columns(columns, header=hdus[1].header)
            hdus[1].header.update(HDUCLAS3="RATE", POISSERR=poisserr)
            hdus.writeto(tmp_path / name, output_verify="silentfix")
    session = Session()
    session.load_pha(str(tmp_path / "3c273.pi"))
    session.notice(0.5, 7)
    session.set_source(power_law())
    assert statistics(session) == pytest.approx(statistics(quasar()), rel=1e-9)


def test_a_gaussian_background_gets_pgstat_and_gaussian_draws():
    session = made_up(ampl=0.02, level=20, counts=np.full(100, 20.3), staterror=np.full(100, 2.0))
    for method in ("joint", "wstat", "rebinned"):
        with pytest.raises(bs.BkgStatsError, match="pgstat"):
            bs.set_bkg_method(method, session=session)
    statistics(session, ["pgstat", "fixed"])
    d = bs.diagnose(session=session, nsim=200, seed=1)
    drawn = np.array([d.counts(i)[1] for i in range(200)])
    assert d.methods == ("fixed", "pgstat")
    assert (drawn.mean(), drawn.std()) == pytest.approx((20.3, 2.0), abs=4 * 2 / drawn.size**0.5)
    assert d["pgstat"].df.total == pytest.approx(102, abs=4 * d["pgstat"].df.error)
    session.get_bkg().staterror = None
    with pytest.raises(bs.BkgStatsError, match="use_errors=True"):
        bs.set_bkg_method("pgstat", session=session)


def test_instruments_with_gaussian_and_poisson_backgrounds_at_once():
    session = quasar()
    other = made_up(ampl=2e-4, counts=np.full(100, 1.1), staterror=np.full(100, 0.2)).get_data()
    diagonal_response(other)
    session.set_data("gbm", other)
    session.set_source("gbm", session.get_source())
    statistics(session, ["pgstat"])
    assert bs.diagnose(session=session, nsim=10, seed=1)["pgstat"].failed == 0
    assert bs.diagnose(1, session=session, nsim=10, seed=1).methods == POISSON_METHODS


def test_plain_counts():
    rng, level = np.random.default_rng(1), Const1D("level")
    source, background = rng.poisson(5, 50), rng.poisson(4, 50)
    data = bs.CountData(source, background, level, scale=0.5)
    fit = bs.compare(data, flexibility=1)["joint"]
    assert fit.values["level.c0"] == pytest.approx(source.mean() - background.mean() / 2, rel=1e-4)
    assert fit.errors["level.c0"] == pytest.approx(
        np.sqrt(source.sum() + background.sum() / 4) / 50, rel=1e-3
    )
    expected = cash(source, source.mean()).sum() + cash(background, background.mean()).sum()
    assert bs.goodness(data, method="joint", flexibility=1).statistic == pytest.approx(expected)
    for arguments, message in (
        ((source, background[1:], level), "one length"),
        ((source, background, level, -1), "scale"),
        ((source + 0.5, background, level), "whole"),
        ((source, background, np.exp), "Sherpa model"),
    ):
        with pytest.raises(bs.BkgStatsError, match=message):
            bs.CountData(*arguments)


def test_a_background_that_is_the_source_itself_is_pointed_out():
    session = made_up()
    session.get_bkg().counts = session.get_data().counts.copy()
    with pytest.warns(bs.BkgStatsWarning, match="very same counts"):
        bs.set_bkg_method("wstat", session=session)


@pytest.mark.parametrize(
    ("shared", "bands", "warned"),
    [(True, [(1, 5), (1, 5)], True), (True, [(1, 3), (4, 7)], False), (False, [(1, 5)] * 2, False)],
)
def test_data_sets_that_share_a_background_are_pointed_out(shared, bands, warned):
    session, other = made_up(), made_up(seed=2).get_data()
    if shared:
        other.get_background().counts = session.get_bkg().counts
    session.set_data(2, other)
    session.set_source(2, session.get_source())
    for idval, band in enumerate(bands, 1):
        session.notice_id(idval, *band)
    assert any("share one" in note for note in bs.compare(session=session).notes) == warned
    assert not bs.compare(2, session=session).notes
    bs.set_bkg_method("wstat", session=session)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        session.fit()
    assert any("share one" in str(warning.message) for warning in given) == warned
