"""The tables hold the right numbers, keep the warnings, and compile."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import eccbook
from eccbook.orbit import Parameters, true_anomaly
from eccbook.papers.latex import interval
from eccbook.papers.orbit_table import event_phases
from eccbook.population import Conditional, Gaussian, Joint, Step, Surface

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
NAME = "τ Cet_é & 50% #1 $x^{星"
DRAWS = 4000


@pytest.fixture(scope="module")
def fit():
    """Draws whose ϖ and phase both straddle zero."""
    rng = np.random.default_rng(0)
    time = 2455000 + np.linspace(-500, 500, 20)
    data = eccbook.Velocities(time, np.zeros(20), np.ones(20), ["a_1", "[b]"] * 10, name=NAME)

    def around(centre, sd):
        return rng.normal(centre, sd, (DRAWS, np.size(centre)))

    draws = Parameters(
        period=around(100, 0.01),
        amplitude=around(28.4, 0.5),
        phase=around(0, 0.1) % (2 * np.pi),
        eccentricity=around(0.5, 0.01),
        omega=around(-0.02, 0.1) % (2 * np.pi),
        offset=around([-7, 12], 0.3),
        jitter=around([2, 3], 0.2),
        trend=around([1e-2, 2e-6], [1e-3, 1e-7]),
        correlated_amplitude=around(2, 0.1),
        correlated_time=around(20, 1),
        outlier_share=around(0.05, 0.005),
        activity=around([5, 6], 1),
        indicators=("S_HK",),
        t_ref=data.t_ref,
    )
    return eccbook.StarFit(
        data=data,
        prior=eccbook.Prior(stellar_mass=(1, 0.05), trend=2, correlated_noise=True),
        seed=0,
        method="importance",
        draws=draws,
        log_likelihood=np.zeros(DRAWS),
        ess=np.array([DRAWS]),
        log_evidence=np.array([0, 50.0]),
        log_evidence_error=np.zeros(2),
        converged=True,
        warnings=("κ is < 3% of χ²; try `Prior(max_planets=2)`",),
    )


def population_of(model):
    """Draws from the hyperprior, which serve as well as any to fill a table."""
    z = np.random.default_rng(0).standard_normal((200, model.dimension))
    groups = len(model.covariates) + 1
    return eccbook.Population(
        model=model,
        objects=("a", "b"),
        draws=model.parameters(z),
        log_likelihood=np.zeros(200),
        shares=np.full(groups, 1 / groups),
        sampler="smc",
        seed=0,
        chains=1,
        links=1,
        acceptance=1,
        r_hat=1,
        ess=200,
        converged=True,
        log_evidence=0,
        log_evidence_error=0,
        warnings=("too few samples",),
    )


SURFACE = Surface({"eccentricity": [0, 0.2, 0.5, 1], "period": [1, 10, 100]})
GROUPS = Conditional(Step(bins=20), "kind", labels=["hot", "α_cold"])
PRODUCT = Joint(Step(bins=2), Gaussian((1, 100), "period"))


def numbers(table, label):
    """The median and the errors in a row."""
    (line,) = (line for line in table.splitlines() if line.startswith(label))
    return [float(x) for x in re.findall(r"-?\d+\.?\d*", line.split(" & ")[-1])]


@pytest.mark.parametrize(
    ("low", "median", "high", "text"),
    [
        (1.111, 1.234, 1.357, r"$1.23 \pm 0.12$"),
        (3098, 4332, 6788, "$4300^{+2500}_{-1200}$"),
        (3.52474857, 3.52474859, 3.52474861, r"$3.524748590 \pm 0.000000020$"),
        (1.8e-6, 2e-6, 2.2e-6, r"$(2.00 \pm 0.20) \times 10^{-6}$"),
        (-1.501, -0.001, 1.499, r"$0.0 \pm 1.5$"),
        (2, 2, 2, "$2$"),
    ],
)
def test_rounding(low, median, high, text):
    assert interval(np.repeat([low, median, high], 100)) == text


def test_angles_and_times_are_summarised_around_the_circle(fit):
    table = eccbook.orbit_table(fit)
    assert numbers(table, "Argument")[:2] == pytest.approx([358.85, 5.7], abs=0.4)
    assert numbers(table, "Time of periastron")[:2] == pytest.approx([2455000, 1.6], abs=0.15)
    assert "dagger" not in table
    # The control: plain percentiles of these draws span almost the whole circle.
    assert np.ptp(np.percentile(np.degrees(fit.draws.omega), [16, 84])) > 340


def test_at_conjunction_the_true_anomaly_and_omega_add_to_a_right_angle():
    phase, e, omega = np.random.default_rng(1).uniform(0, [6.28, 0.95, 6.28], (500, 1, 3)).T
    ones = np.ones((500, 1))
    draws = Parameters(ones, ones, phase.T, e.T, omega.T)
    _, since_conjunction = event_phases(draws, 0).values()
    cos_f, sin_f = true_anomaly(phase - since_conjunction, e)
    assert np.sin(np.arctan2(sin_f, cos_f) + omega) == pytest.approx(1)


def test_masses_and_instruments_are_in_their_rows(fit):
    table = eccbook.orbit_table(fit)
    mass = np.sqrt(1 - 0.5**2) * (100 / 365.25) ** (1 / 3)  # Jupiter at 1 au gives 28.4 m/s
    assert numbers(table, "Minimum mass")[0] == pytest.approx(mass, rel=0.01)
    assert numbers(table, r"Offset, $\gamma$ ({a\_1})")[0] == pytest.approx(12, abs=0.05)


def test_doubts_are_printed(fit):
    assert r"max\_planets=2" in eccbook.orbit_table(fit)
    rng = np.random.default_rng(0)
    period, omega = rng.uniform([2, 0], [50, 2 * np.pi], (DRAWS, 1, 2)).transpose(2, 0, 1)
    draws = replace(fit.draws, period=period, omega=omega)
    table = eccbook.orbit_table(
        replace(fit, draws=draws, converged=False, log_evidence=np.zeros(2))
    )
    for phrase in ("not converged", "not detected", "one peak", "Hardly constrained"):
        assert phrase in table
        assert phrase not in eccbook.orbit_table(fit)


def test_a_bins_row_holds_the_density_between_its_edges():
    population = population_of(SURFACE)
    table = eccbook.population_table(population)
    point = {"eccentricity": np.array([0.1]), "period": np.array([30.0])}
    density = np.exp(SURFACE.evaluate(point, population.draws))
    fraction = density * 0.2 * 30 * np.log(10)  # The steps are flat in e and in ln T.
    assert f"{{eccentricity}} 0 to 0.2, {{period}} 10 to 100 d &  & {interval(fraction)}" in table
    assert "Region: {eccentricity} 0 to 1; {period} 1 to 100 d." in table
    assert "too few samples" in table


def test_units_follow_the_quantity():
    table = eccbook.population_table(population_of(PRODUCT))
    assert re.findall(r"\{mean\} & (\w*) &", table) == ["", "d"]
    assert r"{period\_sigma} & d &" in table


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="left out: it needs pdflatex")
def test_the_tables_compile_and_fit_the_page(fit, tmp_path):
    tables = [eccbook.population_table(population_of(m)) for m in (SURFACE, GROUPS, PRODUCT)]
    body = rf"\begin{{table}}{eccbook.orbit_table(fit)}\end{{table}}" + "\n".join(tables)
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
