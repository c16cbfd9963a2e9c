import copy
import io
import json
import os
import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import DomainWarning

import plsim
from plsim._saving import archive

# The same lines run here on the original, and in another process on what it loads.
REPORT = """
def squash(x):
    return x / (1 + abs(x))

def report(results, data):
    return [
        results.summary().as_text(),
        results.predict(data).tolist(),
        results.get_prediction(data).summary_frame().to_numpy().tolist(),
        results.get_link(simultaneous=True).upper.tolist(),
        results.get_effects().bse.tolist(),
        results.get_robustcov_results("HC1").bse.tolist(),
        results.qlr_test("x2 = 0.6").statistic,
        results.spec_test(reps=9, seed=0).draws.tolist(),
        results.bootstrap(3, seed=0).bse.tolist(),
        results.model.fit().params.tolist(),
    ]
"""


def reloaded(results):
    results.save(stream := io.BytesIO())
    return plsim.load(stream)


def test_another_process_does_all_that_this_one_did(survey, tmp_path, run_python):
    exec(REPORT, scope := {"plsim": plsim, "survey": survey})
    formula = "y ~ bs(z, df=4) + squash(w) + index(center(x1) + x2 + x3, by=g)"
    model = eval(f"plsim.PLSIM.from_formula({formula!r}, survey, weights='w')", scope)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    results.save(tmp_path / "fit.plsim")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(results))
    survey[:20].to_csv(tmp_path / "new.csv")
    printed = run_python(
        f"{REPORT}\nimport json, pickle, pandas\n"
        "fits = [pickle.load(open('fit.pickle', 'rb'))]\n"
        "import plsim\n"
        "fits.append(plsim.load('fit.plsim'))\n"
        "print(json.dumps([report(fit, pandas.read_csv('new.csv')) for fit in fits]))"
    )
    summary, *numbers = scope["report"](results, survey[:20])
    for found_summary, *found in json.loads(printed):
        assert found_summary == summary
        for values, expected in zip(found, numbers, strict=True):
            assert_allclose(values, expected, rtol=1e-7)


def test_a_lost_function_is_named(survey):
    def fit(squash):
        return plsim.PLSIM.from_formula("y ~ squash(z) + index(x1 + x2)", survey).fit()

    results = reloaded(fit(lambda x: x**3))
    assert "squash(z)" in results.summary().as_text()
    with pytest.raises(ValueError, match="squash"):
        results.predict(survey)


with warnings.catch_warnings():
    warnings.simplefilter("ignore", DomainWarning)
    FAMILIES = [
        *(
            ("won", families.Binomial(link()))
            for link in (links.Probit, links.CLogLog, links.LogLog, links.Cauchy)
        ),
        ("visits + firm", families.Binomial()),
        ("visits", families.Poisson(links.Sqrt())),
        ("visits", families.NegativeBinomial(alpha=0.3)),
        ("visits", families.Tweedie(var_power=1.4, eql=True)),
        ("cost", families.Gamma()),
        ("cost", families.Tweedie(links.Power(0.3), var_power=2)),
        ("cost", families.InverseGaussian()),
        ("cost", families.Gaussian(links.Log())),
    ]


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_every_family(survey, response, family):
    formula = f"{response} ~ z + index(x1 + x2)"
    model = plsim.GPLSIM.from_formula(
        formula, survey, family=family, freq_weights="time"
    )
    results = model.fit()
    loaded = reloaded(results)
    assert loaded.summary().as_text() == results.summary().as_text()
    pd.testing.assert_series_equal(loaded.predict(survey), results.predict(survey))
    pd.testing.assert_series_equal(loaded.resid_deviance, results.resid_deviance)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "efm", "method_kwds": {"M": np.float32(2)}},
        {"method": "twostage", "kernel": "gaussian", "cov_type": "HAC"},
        {"method": "mave", "trim": 0.05, "normalize": "x3", "use_t": True},
        {"method": "onestep", "bandwidth": 0.8},
    ],
)
def test_options_survive(continuous, options):
    results = continuous.model.fit(**options)
    loaded = reloaded(reloaded(results))
    assert loaded.summary().as_text() == results.summary().as_text()
    pd.testing.assert_frame_equal(loaded.get_link(), results.get_link())


class OwnLink(links.Log):
    pass


def test_a_link_of_the_users_is_refused_when_saving(survey, tmp_path):
    family = families.Poisson(OwnLink())
    model = plsim.GPLSIM.from_formula("visits ~ index(x1 + x2)", survey, family=family)
    results = pickle.loads(pickle.dumps(model)).fit()
    with pytest.raises(ValueError, match="OwnLink"):
        results.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


def test_copies(any_results):
    for duplicate in (
        copy.copy,
        copy.deepcopy,
        lambda x: pickle.loads(pickle.dumps(x)),
    ):
        results, model = duplicate(any_results), duplicate(any_results.model)
        assert type(results) is type(any_results)
        assert results.bse.equals(any_results.bse)
        assert_allclose(model.fit().params, any_results.params)


class OwnModel(plsim.PLSIM):
    pass


def test_a_pickled_model_keeps_its_class_and_settings(survey):
    formula = "y ~ index(x1 + x2 + x3)"
    model = OwnModel.from_formula(formula, survey)
    assert type(pickle.loads(pickle.dumps(model))) is OwnModel
    model = plsim.PLMIM.from_formula(formula, survey, dim=2)
    assert pickle.loads(pickle.dumps(model)).dim == 2


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickles_name_only_public_paths(counted, protocol):
    for value, name in ((counted, "plsim:load"), (counted.model, "plsim:GPLSIM")):
        data = pickle.dumps(value, protocol)
        words = [word for _, word, _ in pickletools.genops(data) if type(word) is str]
        ours = [word for word in words if word.startswith(("plsim", "numpy", "pandas"))]
        assert ours == [name]
        assert type(pickle.loads(data)) is type(value)


def test_unused_columns_are_not_stored(survey, continuous, tmp_path):
    data = survey.assign(name="confidential", income=123456.789)
    results = plsim.PLSIM.from_formula(continuous.model.formula, data).fit()
    results.save(tmp_path / "fit")
    stored = (
        (tmp_path / "fit").read_bytes(),
        *map(pickle.dumps, (results, results.model)),
    )
    secrets = b"confidential", "confidential".encode("utf-32-le"), b"income"
    for secret in (*secrets, np.float64(123456.789).tobytes()):
        assert not any(secret in content for content in stored)


def test_a_failed_save_leaves_the_old_file(continuous, binary, tmp_path, monkeypatch):
    def full_disk(stream, **arrays):
        stream.write(b"half of a file")
        raise OSError("No space left on device")

    continuous.save(path := tmp_path / "fit")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        binary.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert plsim.load(path).params.equals(continuous.params)


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
def test_a_private_file_stays_private(continuous, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (path := tmp_path / "fit").touch(0o600)
    continuous.save("~/fit")
    assert path.stat().st_mode & 0o777 == 0o600
    assert plsim.load("~/fit").nobs == 400


def test_bad_paths(continuous, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        continuous.save(tmp_path / "absent" / "fit")
    with pytest.raises(IsADirectoryError, match="folder"):
        continuous.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        plsim.load(tmp_path / "absent")
    for act in (continuous.save, plsim.load):
        for file in (None, 3, io.StringIO()):
            with pytest.raises(TypeError, match="binary mode"):
                act(file)


def test_truncated_damaged_and_foreign_files(continuous, tmp_path):
    continuous.save(path := tmp_path / "fit")
    whole = path.read_bytes()
    np.savez(arrays := io.BytesIO(), x=np.arange(3))
    np.savez(objects := io.BytesIO(), document=np.array([{}]))
    for content in [
        *(whole[:length] for length in (0, 3, len(whole) // 2, len(whole) - 1)),
        whole[:2000] + bytes(100) + whole[2100:],
        b"y,x\n1,2\n",
        pickle.dumps({"params": 1}),
        arrays.getvalue(),
        objects.getvalue(),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="fit' is truncated or damaged"):
            plsim.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": archive.FORMAT_VERSION + 1}, "Upgrade plsim"),
        ({"version": 0}, "damaged"),
        ({"format": "other"}, "damaged"),
        ({"model": {}}, "damaged"),
    ],
)
def test_other_versions(continuous, tmp_path, change, message):
    continuous.save(path := tmp_path / "fit")
    archive.write(archive.read(path) | change, path)
    with pytest.raises(ValueError, match=message):
        plsim.load(path)


def test_a_read_only_file_is_not_replaced(continuous, tmp_path):
    (path := tmp_path / "kept.plsim").write_bytes(b"kept")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        continuous.save(path)
    assert path.read_bytes() == b"kept"
    assert [*tmp_path.iterdir()] == [path]
