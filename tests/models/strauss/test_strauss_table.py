import threading

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.models.strauss import table as module
from support.fits import Z
from support.strauss_oracle import close_pairs

BOX = scr.Habitat.rectangle(0, 30, 0, 20)
# A ring with a notch, and an island, far from the origin.
RAGGED = scr.Habitat(
    shapely.affinity.translate(
        shapely.Point(0, 0).buffer(12).difference(shapely.Point(5, 0).buffer(6))
        | shapely.box(15, -3, 22, 9),
        5e5,
        6e6,
    )
)


def table(habitat=BOX, **options):
    settings = {"ranges": [3, 6], "max_n": 5, "sweeps": 64, "progressbar": False}
    return scr.strauss_table(habitat, **settings | options)


@pytest.mark.parametrize("integration", ["spline", "polynomial"])
def test_two_points_follow_the_closed_form(integration):
    ours = table(ranges=[3, 6, 18], max_n=2, sweeps=560, integration=integration)
    a, b = np.array([[0.03], [0.7], [3.0]]), ours.ranges
    close = (np.pi * 600 * b**2 - 4 / 3 * 50 * b**3 + b**4 / 2) / 600**2
    exact = np.log(1 - close + close * np.exp(-a))
    assert np.all(np.abs(ours.log_constant(2, a, b) - exact) < Z * ours.standard_error(2, a, b))
    assert np.all(ours.standard_error(2, a, b) < 0.01 * np.abs(exact))


@pytest.mark.parametrize("habitat", [BOX, RAGGED], ids=["rectangle", "ragged"])
@pytest.mark.parametrize("integration", ["spline", "polynomial"])
def test_few_points_agree_with_plain_monte_carlo(habitat, integration):
    ours = table(habitat, max_n=16, sweeps=160, integration=integration)
    points = habitat.random_points(40_000 * 9, np.random.default_rng(1)).reshape(-1, 9, 2)
    # 5 and 9 lie between the simulated sizes.
    for n, a, b in [(4, 2.9, 6), (5, 1.23, 6), (9, 0.4, 6), (9, 2.0, 3)]:
        weights = np.exp(-a * close_pairs(points[:, :n], b))
        error = np.hypot(weights.std() / weights.mean() / 200, ours.standard_error(n, a, b))
        assert abs(ours.log_constant(n, a, b) - np.log(weights.mean())) < Z * error < 0.15


def test_the_stated_error_is_the_real_one():
    ranges = 5 + 1e-3 * np.arange(20)
    ours = table(ranges=ranges, max_n=3)
    ratio = ours.log_constant(3, 2, ranges).std(ddof=1) / ours.standard_error(3, 2, ranges).mean()
    assert abs(np.log(ratio)) < Z / np.sqrt(2 * 19)


@given(st.integers(0, 5), st.floats(0, 2.9), st.sampled_from([3, 6]))
def test_the_constant_falls_with_strength_from_one(n, a, b):
    weak, strong = table().log_constant(n, [a, a + 0.1], b)
    assert strong < weak <= 1e-12 if n > 1 else weak == strong == 0


@pytest.mark.parametrize("point", [(6, 1, 3), (2.5, 1, 3), (3, 3.01, 3), (3, -0.1, 3), (3, 1, 4)])
def test_nothing_is_extrapolated(point):
    with pytest.raises(ValueError, match="does not extrapolate"):
        table().log_constant(*point)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ranges": []}, "positive distances"),
        ({"ranges": [0, 1]}, "positive distances"),
        ({"ranges": "wide"}, "positive distances"),
        ({"ranges": [2, 1]}, "increase"),
        ({"ranges": range(1, 100)}, "limit"),
        ({"max_n": 10**6}, "max_n"),
        ({"max_a": np.inf}, "max_a"),
        ({"sweeps": 0}, "sweeps"),
        ({"integration": "simpson"}, "integration"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        table(**options)


class TestCache:
    @pytest.fixture(autouse=True)
    def _count_simulations(self, tmp_path, monkeypatch):
        self.folder, self.simulated, self.fail_at = tmp_path / "tables", [], None
        simulate = module._simulate

        def counted(habitat, b, *settings):
            if b == self.fail_at:
                raise KeyboardInterrupt
            self.simulated.append(b)
            return simulate(habitat, b, *settings)

        monkeypatch.setattr(module, "cache_folder", lambda name: self.folder)
        monkeypatch.setattr(module, "_simulate", counted)

    def test_a_table_is_simulated_once_with_a_progress_bar(self, capsys):
        first = table(progressbar=True)
        assert "Strauss constant" in capsys.readouterr().err
        assert np.array_equal(table(progressbar=True).pairs, first.pairs)
        assert self.simulated == [3, 6]
        assert not capsys.readouterr().err.strip()

    @pytest.mark.parametrize(
        "change", [{"habitat": RAGGED}, {"max_n": 4}, {"max_a": 4}, {"sweeps": 72}]
    )
    def test_other_settings_have_their_own_files(self, change):
        table()
        table(**change)
        assert self.simulated == [3, 6, 3, 6]

    def test_an_interrupted_run_keeps_what_it_finished(self):
        self.fail_at = 6
        with pytest.raises(KeyboardInterrupt):
            table()
        self.fail_at = None
        table()
        assert self.simulated == [3, 6]

    def test_damaged_files_are_made_again(self):
        first = table()
        cut, changed = self.folder.glob("*.npz")
        cut.write_bytes(cut.read_bytes()[:500])
        data = bytearray(changed.read_bytes())
        data[1000] ^= 0xFF
        changed.write_bytes(data)
        assert np.array_equal(table().pairs, first.pairs)
        assert len(self.simulated) == 4

    def test_runs_at_the_same_time_share_the_work(self):
        results = []
        threads = [threading.Thread(target=lambda: results.append(table())) for _ in range(3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert self.simulated == [3, 6]
        assert [np.array_equal(one.pairs, results[0].pairs) for one in results] == [True] * 3

    def test_a_cache_that_cannot_be_written_only_warns(self):
        self.folder.write_text("a file in the folder's place")
        with pytest.warns(UserWarning, match="SCRMODELS_CACHE"):
            assert table().log_constant(5, 1, 3) < 0
