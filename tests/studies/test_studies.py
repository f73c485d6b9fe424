import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_general import general_result

import sczbayes
from sczbayes import InputError
from sczbayes.cli import main
from sczbayes.common import fingerprints
from sczbayes.parallel.cluster import WorkerDied, connect, run_tasks
from sczbayes.parallel.processors import usable_cores
from sczbayes.studies import records, tables
from sczbayes.studies.plan import plan_study

pytest.importorskip("distributed")

SKY = {"preset": "small", "pixel_deg": 0.08, "theta_edges": [0.2, 0.4, 0.7], "n_shells": 4, "mocks": 12}
QUICK = {"method": "mu", "draws": 10, "iterations": 20}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("sky")
    sczbayes.simulate(directory=path, trials=40, **SKY)
    return path


@pytest.fixture(scope="module")
def stacked(folder):
    return {"file": str(folder / "survey.toml"), "stack": str(folder / "trials.npz")}


@pytest.fixture(scope="module")
def client():
    with connect(None, 2) as running:
        yield running


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("sczbayes.studies.figures.draw_study", lambda *_: None)


def finished(directory):
    return {path.name: path.stat().st_mtime_ns for path in directory.glob("fits/[!.]*.json")}


def test_a_study_gives_the_scores_of_fits_run_by_hand(client, folder, stacked, tmp_path):
    study = {
        "realisations": 3,
        "seed": 5,
        "surveys": {"stack": stacked, "=1+1 $^$": SKY | {"seed": 0}},
        "methods": {"mu": QUICK | {"probes": ["cz", "sc+cz"], "spec_bins": [1, 2, 3, 4]}},
    }
    result = sczbayes.run_study(study, tmp_path, scheduler=client.scheduler.address)
    trial = {name: values[2] for name, values in np.load(folder / "trials.npz").items()}
    by_hand = sczbayes.fit(
        sczbayes.load(folder / "survey.toml").replace(**trial), probes="cz", seed=7, **QUICK
    )
    expected = sczbayes.metrics.score(by_hand)

    assert result.summary["fits"].tolist() == [3] * 4 and len(result.bins) == 4 * 3 * 3
    rows = result.bins[(result.bins["fit.probes"] == "cz") & (result.bins["realisation"] == 3)]
    np.testing.assert_allclose(
        rows["e_z"], expected["e_z"] * 2, rtol=1e-6
    )  # simulated in the study, or before
    case = result.fits[(result.fits["survey"] == "stack") & (result.fits["method"] == "mu probes=cz")]
    assert case["l1"].iloc[2] == pytest.approx(expected["l1"])
    assert result.summary["l1"][0] == pytest.approx(case["l1"].mean())
    assert result.summary["l1_se"][0] == pytest.approx(case["l1"].sem())
    assert result.summary_bins["l1"][:3].sum() == pytest.approx(case["l1"].mean())
    assert pd.read_csv(tmp_path / "summary.csv")["survey"][2] == "'=1+1 $^$"
    for name in ("comparison", "e_z", "pulls"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_gaussian_skies_need_no_mocks_and_get_new_outside_knowledge(client, tmp_path, no_figures):
    sky = SKY | {"distortions": True, "slope_error": 0.2, "colour_samples": 5}
    study = {"realisations": 2, "surveys": {"sky": sky}, "methods": {"mu": QUICK}}
    assert sczbayes.run_study(study, tmp_path, scheduler=client).summary["fits"].tolist() == [2]
    assert sorted(path.name for path in tmp_path.glob("simulations/*/*")) == ["trial-1.npz", "trial-2.npz"]
    (case,) = plan_study(study, tmp_path, tmp_path)
    first, second, alone = case.source.survey(0), case.source.survey(1), sczbayes.simulate(**sky)
    for name in ("cz", "photo_slopes", "P_samples"):
        np.testing.assert_allclose(getattr(first, name), getattr(alone, name))
        assert not np.allclose(getattr(first, name), getattr(second, name))


def test_the_ratio_method_takes_its_options_and_several_references(client, tmp_path, no_figures):
    references = [{"z_range": [0.4, 0.85], "n_slices": 3}, {"z_range": [0.7, 1], "n_slices": 2, "bias": 3}]
    sky = SKY | {"references": references, "area_deg2": 1000, "galaxies": 1e6}
    methods = {"ratio": {"bias_correction": ["none", "spec"]}}
    study = {"realisations": 1, "surveys": {"sky": sky}, "methods": methods}
    result = sczbayes.run_study(study, tmp_path, scheduler=client)
    by_hand = sczbayes.fit(sczbayes.simulate(**sky), method="ratio", bias_correction="spec")
    uncorrected, corrected = result.bins["mean_z"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(corrected, by_hand.summary["mean_z"])
    assert not np.allclose(uncorrected, corrected) and result.summary["bad_fits"].tolist() == [0, 0]


def test_a_forecast_is_one_fit_whose_widths_and_budget_reach_the_tables(tmp_path, monkeypatch, capsys):
    def in_this_process(pending, directory, *_):
        for key, (case, _) in pending.items():
            made = general_result(sample="lens", reference_mean_z=[0.4, 0.7, 0.9, 1.2])
            errors = {"mean_z_error": [0.004 / case.keywords["alpha"]] * 4}
            made.tree.attrs["summary"] = json.dumps(made.summary | errors)
            monkeypatch.setattr(records, "fit", lambda *_, made=made, **__: made)
            records.write_record(directory, key, records.fit_and_score(made.survey, {}))
            summaries.append(made.summary)

    summaries = []
    monkeypatch.setattr("sczbayes.studies.running.run_pending", in_this_process)
    (tmp_path / "study.toml").write_text("[surveys.s]\npreset = 'small'\n[methods.bayes]\nalpha = [0.5, 1]")
    assert main(["study", str(tmp_path / "study.toml"), "--noise-free", "-o", str(tmp_path)]) == 0
    summary, bins = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("summary", "summary_bins"))
    made = summaries[1]
    assert summary["fits"].tolist() == [1, 1] and summary["meets"].fillna("").tolist() == ["", "Rubin lenses"]
    assert summary["worst_mean_z_error"][1] == pytest.approx(0.004 / (1 + made["mean_z"][0]))
    for column, values in {
        "sigma_z": made["sigma_z"],
        "core_width_error": made["core_width_error"],
        "mean_z_from_tails": made["error_budget"]["tails"],
        "sigma_z_from_noise": made["sigma_z_budget"]["noise"],
    }.items():
        np.testing.assert_allclose(bins[column][4:], values)
    assert "Rubin lenses" in capsys.readouterr().out


def test_the_trusted_rate_is_the_share_of_scored_fits(client, stacked, tmp_path, no_figures):
    def result_with(flags):
        for path, flag in zip(tmp_path.glob("fits/*.json"), flags, strict=True):
            record = {
                name: value for name, value in json.loads(path.read_text()).items() if name != "trusted"
            }
            path.write_text(json.dumps(record | flag))
        return sczbayes.run_study(study, tmp_path, scheduler=client)

    study = {"realisations": 4, "surveys": {"s": stacked}, "methods": {"mu": QUICK}}
    assert not result_with([]).fits["trusted"].any()  # point estimates never are
    result = result_with([{"trusted": True}] * 3 + [{"trusted": False}])
    assert result.summary["trusted_rate"][0] == 0.75 and result.fits["trusted"].sum() == 3
    assert np.isnan(result_with([{}] * 4).summary["trusted_rate"][0])  # as the first release stored them


def test_an_edited_study_runs_only_its_new_fits(client, tmp_path, no_figures):
    first = {"realisations": 2, "surveys": {"sky": SKY}, "methods": {"mu": QUICK}}
    sczbayes.run_study(first, tmp_path, scheduler=client)
    before, skies = finished(tmp_path), {p: p.stat().st_mtime_ns for p in tmp_path.glob("simulations/*/*")}
    edited = {
        "realisations": 3,
        "surveys": {"renamed": SKY},
        "methods": {"scan": QUICK, "more": QUICK | {"alpha": 2}},
    }
    result = sczbayes.run_study(edited, tmp_path, scheduler=client)
    assert len(before) == 2 and len(finished(tmp_path)) == 6 and before.items() <= finished(tmp_path).items()
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in skies.items())
    assert result.summary["method"].tolist() == ["scan", "more"]

    (tmp_path / "fits" / next(iter(before))).write_text('{"stat')
    again = sczbayes.run_study(edited, tmp_path, scheduler=client)
    pd.testing.assert_frame_equal(again.bins, result.bins)


@pytest.mark.parametrize("stamp", [{}, {"code": "other"}])
def test_fits_of_other_code_run_again_unless_kept(client, stacked, tmp_path, no_figures, capsys, stamp):
    def l1(**options):
        study = {"realisations": 1, "surveys": {"s": stacked}, "methods": {"mu": QUICK}}
        return sczbayes.run_study(study, tmp_path, scheduler=client, **options).fits["l1"][0]

    fresh = l1()
    (path,) = tmp_path.glob("fits/*.json")
    record = json.loads(path.read_text())
    del record["code"]
    path.write_text(json.dumps(record | stamp | {"l1": 99.0}))
    assert l1(keep_stale=True) == 99 and "are kept" in capsys.readouterr().err
    assert l1() == fresh and "run again" in capsys.readouterr().err
    before = finished(tmp_path)
    assert l1() == fresh and finished(tmp_path) == before


@pytest.mark.parametrize(
    ("edited", "counts"),
    [
        ("forward.py", True),
        ("theory/power.py", True),
        ("recipes/default.toml", True),
        (".#forward.py", False),
    ],
)
def test_the_digest_follows_the_code_and_the_recipes(tmp_path, monkeypatch, edited, counts):
    package = shutil.copytree(fingerprints.PACKAGE, tmp_path / "package")
    shutil.copytree(Path(__file__).parents[2] / "models", package / "recipes", dirs_exist_ok=True)
    before = fingerprints.code_digest()
    monkeypatch.setattr(fingerprints, "PACKAGE", package)
    (package / edited).write_text("changed = true")
    assert (fingerprints.code_digest.__wrapped__() != before) == counts


def test_changed_data_or_recipes_are_other_fits(folder, stacked, tmp_path):
    def keys():
        study = {
            "surveys": {"s": stacked | {"stack": "stack.npz"}},
            "methods": {"bayes": {"model": "mine.toml"}},
        }
        (case,) = plan_study(study, tmp_path, tmp_path)
        assert case.keywords["model"]["scatter"]["form"] == "flat"  # the worker needs no file
        return np.array([case.key(index) for index in range(3)])

    arrays = dict(np.load(folder / "trials.npz"))
    np.savez(tmp_path / "stack.npz", **arrays)
    (tmp_path / "mine.toml").write_text('[scatter]\nform = "flat"')
    original = keys()
    arrays["cz"][1, 0, 0, 0] += 1e-3
    np.savez(tmp_path / "stack.npz", **arrays)
    assert (keys() == original).tolist() == [True, False, True]
    (tmp_path / "mine.toml").write_text('[scatter]\nform = "flat"\n[likelihood]\nbands = 2')
    assert not (keys() == original).any()


def test_failed_fits_are_counted_and_retried_only_on_request(client, folder, tmp_path, capsys):
    arrays = dict(np.load(folder / "trials.npz"))
    arrays["sc"][1] = np.nan
    np.savez(tmp_path / "stack.npz", sc=arrays["sc"][:3], cz=arrays["cz"][:3])
    survey = f"[surveys.s]\nfile = '{folder}/survey.toml'\nstack = 'stack.npz'\n"
    (tmp_path / "study.toml").write_text(survey + "[methods.mu]\ndraws = [5, -1]")
    command = [
        "study",
        str(tmp_path / "study.toml"),
        "-o",
        str(tmp_path),
        "--scheduler",
        client.scheduler.address,
    ]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "3 fits of 'mu draws=-1' on 's' failed" in printed.out and "6/6" in printed.err
    summary, fits = pd.read_csv(tmp_path / "summary.csv"), pd.read_csv(tmp_path / "fits.csv")
    assert summary["fits"].tolist() == [2, 0] and summary["failed"].tolist() == [1, 3]
    assert "Traceback" in json.loads((tmp_path / "fits" / f"{fits['key'][3]}.json").read_text())["traceback"]

    before = finished(tmp_path)
    (tmp_path / "study.toml").write_text(survey + "[methods.mu]\ndraws = -1")
    assert main(command) == 2 and finished(tmp_path) == before
    assert "all 3 fits failed, the first with InputError: draws" in capsys.readouterr().err
    assert main([*command, "--retry-failed"]) == 2
    assert len(before.items() - finished(tmp_path).items()) == 3


def test_a_killed_study_resumes(client, stacked, tmp_path, no_figures):
    study = tmp_path / "study.toml"
    study.write_text(
        f"realisations = 20\n[surveys.s]\nfile = '{stacked['file']}'\n"
        f"stack = '{stacked['stack']}'\n[methods.mu]\ndraws = 10"
    )
    command = [sys.executable, "-m", "sczbayes", "study", study, "-o", tmp_path, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while len(finished(tmp_path)) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    before = finished(tmp_path)
    result = sczbayes.run_study(study, tmp_path, scheduler=client)
    assert 3 <= len(before) < 20 and before.items() <= finished(tmp_path).items()
    assert result.summary["fits"].tolist() == [20]


def test_local_workers_are_pinned_processes_that_listen_on_loopback(client):
    import psutil

    pids = {*client.run(os.getpid).values()}
    assert len(pids - {os.getpid()}) == 2
    assert {pid for _, pid in run_tasks(client, os.getpid, [(n, ()) for n in range(6)])} == pids
    for process in map(psutil.Process, {os.getpid(), *pids}):
        assert {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    if hasattr(os, "sched_getaffinity"):
        cores = [cores for _, cores in run_tasks(client, os.sched_getaffinity, [(n, (0,)) for n in range(2)])]
        assert sorted(map(sorted, cores)) == sorted([core] for core in (usable_cores() * 2)[:2])


def test_a_task_that_kills_its_worker_fails_alone(client):
    def crash_on_one(number):
        return os._exit(1) if number == 1 else number

    outcomes = dict(run_tasks(client, crash_on_one, [(n, (n,)) for n in range(5)]))
    assert isinstance(outcomes.pop(1), WorkerDied)
    assert outcomes == {0: 0, 2: 2, 3: 3, 4: 4}


@pytest.mark.parametrize("statistic", [tables.mean, tables.rms, tables.scatter, tables.share])
def test_sampling_errors_match_the_scatter_between_repeated_studies(statistic):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1000, 40, 1)) + 0.5 * rng.normal(size=(1000, 40, 5))  # bins of a fit correlate
    estimates, errors = np.array(
        [statistic(abs(v) < 1 if statistic is tables.share else v) for v in values]
    ).T
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.1)
    truth = {"mean": 0, "rms": 1.25**0.5, "scatter": 1.25**0.5, "share": 0.629}[statistic.__name__]
    assert estimates.mean() == pytest.approx(truth, abs=0.02)


def test_perfect_coverage_still_has_an_error():
    assert tables.share(np.ones((10, 1), bool)) == (1, pytest.approx(0.087, abs=0.001))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(*[st.lists(st.integers(1, 50), min_size=1, max_size=4, unique=True)] * 2, st.integers(1, 3))
def test_every_combination_is_one_distinct_fit(stacked, tmp_path_factory, alphas, draws, count):
    methods = {"mu": {"alpha": alphas, "draws": draws, "spec_bins": ["1-2,4", [3]]}}
    base = tmp_path_factory.getbasetemp()
    cases = plan_study({"realisations": count, "surveys": {"s": stacked}, "methods": methods}, base, base)
    keys = {case.key(index) for case in cases for index in range(case.realisations)}
    assert len(keys) == len(alphas) * len(draws) * 2 * count
    assert [list(case.keywords["spec_bins"]) for case in cases[:2]] == [[1, 2, 4], [3]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"realizations": 3}, "Did you mean 'realisations'"),
        ({"realisations": 41}, "survey 's' has 40"),
        ({"realisations": 0}, "at least 1"),
        ({"methods": {}}, r"\[methods.NAME\]"),
        ({"methods": {"mu": {"probe": "sc"}}}, r"\[methods.mu\].*Did you mean 'probes'"),
        ({"methods": {"m": {"method": "nmf"}}}, "old-nmf"),
        ({"methods": {"ratio": {"iterations": 5}}}, r"\[methods.ratio\].*iterations"),
        ({"methods": {"mu": {"alpha": []}}}, "empty"),
        ({"methods": {"mu": {"alpha": [1, 1]}}}, "same label"),
        ({"methods": {"mu": {"spec_bins": "1-9"}}}, "no bin 5"),
        ({"methods": {"mu": {"surveys": ["t"]}}}, "surveys: 't'"),
        ({"methods": {"bayes": {"model": "flatt"}}}, "Did you mean 'flat'"),
        ({"surveys": {"s": {"photoz": "islands"}}}, r"\[surveys.s\].*Did you mean 'photo_z'"),
        ({"surveys": {"s": SKY | {"pixel_deg": 1}}}, "theta_edges"),
        ({"surveys": {"s": {"stack": "trials.npz"}}}, "Add file"),
        ({"noise_free": True}, "its noise cannot be removed"),
        ({"surveys": {"s": {"file": 3}}}, r"\[surveys.s\] file: must be the path of a survey file"),
        ({"surveys": {"s": SKY}, "realisations": 10**7}, "the limit is"),
    ],
)
def test_bad_studies_are_refused_before_anything_runs(stacked, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        sczbayes.run_study({"surveys": {"s": stacked}, "methods": {"mu": {}}} | changes, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_keys_of_a_reference_are_scanned_under_its_name(tmp_path):
    near = {"z_range": [0.4, 0.7], "galaxies": [500, 600], "n_slices": 2}
    far = {"name": "far", "z_range": [[0.7, 0.9], [0.7, 1]], "density": [10, 40], "area_deg2": 50}
    sets = [[], [near], [near | {"galaxies": 900}, {"name": "far", "z_range": [0.7, 1]}]]
    surveys = {"keys": SKY | {"references": [near, far]}, "sets": SKY | {"references": sets}}
    cases = plan_study({"noise_free": True, "surveys": surveys, "methods": {"mu": {}}}, tmp_path, tmp_path)
    assert [case.survey for case in cases[3:]] == [
        "keys far.z_range=[0.7, 1] far.density=40",
        "sets references=none",
        "sets references=reference1(galaxies=[500, 600])",
        "sets references=reference1(galaxies=900)+far",
    ]
    slices = [case.source.population.slices for case in cases[:4]]
    assert [(one.counts.tolist(), one.edges.max()) for one in slices] == [
        ([500, 600, count], top) for top in (0.9, 1) for count in (500, 2000)
    ]
    assert cases[1].scanned["survey.far.density"] == 40 and {case.realisations for case in cases} == {1}


def test_the_example_forecast_is_valid(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "studies" / "rubin-spectra.toml"
    cases = plan_study(tomllib.loads(example.read_text()), example.parent, tmp_path)
    assert [case.realisations for case in cases] == [1] * 8


def test_the_example_study_is_valid(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "studies" / "quick.toml"
    cases = plan_study(tomllib.loads(example.read_text()), example.parent, tmp_path)
    assert [case.keywords["method"] for case in cases] == ["mu", "mu", "mu", "ratio", "bayes"] * 2
