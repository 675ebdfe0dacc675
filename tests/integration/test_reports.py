"""Every kind of report, in a real browser."""

import csv
import shutil
from xml.etree import ElementTree

import pytest

import calibrate
from tests.support.cases import QUICK, SMALL, sir_config, towns_config, write_config, write_days
from tests.support.commands import run_command

HOSTILE = '=1+1 $x^$ {{7*7}} <script>alert(1)</script> {0} & "q"'
KINDS = (
    "run",
    "run-pt",
    "fit",
    "check",
    "sweep",
    "integrators",
    "comparison",
    "reproduction",
    "forecast",
    "run/scenarios",
    "batch",
    "backtest",
)
pytestmark = [pytest.mark.xdist_group("reports"), pytest.mark.usefixtures("rendered")]


@pytest.fixture(scope="module")
def reports(tmp_path_factory, sir_run, rendered):
    folder = tmp_path_factory.mktemp("reports")
    config = sir_config(
        folder,
        {"column": HOSTILE},
        title=HOSTILE,
        change=[{"parameter": "beta", "smooth": {"every": 50, "sd": 0.01}}],
        scenarios={HOSTILE: {"parameter": "beta", "factor": 0.5, "from": "2024-01-20"}},
        backtest={"from": "2024-01-25", "every": 20},
        sampler=SMALL,
    )
    write_days(
        folder / "cases.csv",
        calibrate.load_run(sir_run).fit["observed"],
        column='"' + HOSTILE.replace('"', '""') + '"',
    )
    calibrate.run(config, folder / "run")
    calibrate.load_run(shutil.copytree(folder / "run", folder / "run-pt")).write_report("pt")
    calibrate.forecast(folder / "run", 2, folder / "forecast", lang="pt")
    calibrate.backtest(config, folder / "backtest")
    calibrate.batch(towns_config(folder, {HOSTILE: 0.6, "Água Santa": 0.4, "quiet": 0.0}), folder / "batch")
    calibrate.fit("santa-maria-2003-2012", folder / "fit")
    calibrate.compare_fits(
        [shutil.copytree(folder / "run", folder / "=cmd $a$ {{1}}"), sir_run], folder / "comparison"
    )
    for kind, arguments in {
        "check": ["check", config],
        "sweep": ["sweep", config, "--vary", "beta=0.1:1:5", "--vary", "gamma=0.01:1:4:log", "--lang", "pt"],
        "integrators": ["compare", "integrators", config],
        "reproduction": ["reproduce", "--lang", "pt"],
    }.items():
        ended = run_command(*arguments, "--out", folder / kind)
        assert ended.status == 0, ended.err
    return folder


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = [
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
        ]
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize("kind", KINDS)
def test_a_report_opens_alone_with_no_error_request_scrolling_or_broken_figure(
    browser, reports, tmp_path, kind, width
):
    alone = shutil.copy(reports / kind / "report.html", tmp_path / "alone.html")
    page, trouble, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(alone.as_uri())
    images = page.evaluate(
        "[...document.images].map(image => image.complete && image.naturalWidth > 0 && image.alt.length > 5)"
    )
    assert images and all(images)
    assert (trouble, requests) == ([], [alone.as_uri()])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("document.scripts.length") == (kind == "batch")
    assert alone.stat().st_size < 3_000_000
    if kind == "run":
        assert page.inner_text("h1") == page.title() == HOSTILE
        assert page.locator("math").count() > 5
    page.close()


def test_the_index_of_a_batch_sorts_by_number_and_leads_to_each_report(browser, reports):
    page = browser.new_page()
    page.goto((reports / "batch/report.html").as_uri())
    for order in (["Água Santa", HOSTILE, "quiet"], [HOSTILE, "Água Santa", "quiet"]):
        page.get_by_role("button", name="R₀").click()
        assert page.locator("tbody td:first-child").all_inner_texts() == order
    page.get_by_role("link", name="Água Santa").click()
    assert page.inner_text("h1") == "Towns: Água Santa"
    page.close()


def test_a_users_text_stays_text_in_figures_and_tables(reports):
    texts = "".join(ElementTree.parse(reports / "run/figures/fit-1.svg").getroot().itertext())
    assert "=1+1 $x^$ {{7*7}} <script>" in texts
    cells = [
        cell
        for pattern in ("tables/*.csv", "hubverse.csv", "scenarios.csv", "forecasts.csv")
        for path in reports.rglob(pattern)
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
        for cell in row
    ]
    assert f"'{HOSTILE}" in cells and "'=cmd $a$ {{1}}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_a_moved_folder_gives_its_report_in_portuguese_with_decimal_commas(sir_run, tmp_path, command):
    moved = shutil.copytree(sir_run, tmp_path / "moved")
    assert command("report", moved, "--lang", "pt").status == 0
    page = (moved / "report.html").read_text(encoding="utf-8")
    median = calibrate.load_run(moved).summary["posterior"]["R0"]["q50"]
    for part in (
        'lang="pt"',
        "de 7 jan 2024 a 25 fev 2024",
        "<strong>" + f"{median:.2f}".replace(".", ","),
        "taxa de recuperação",
    ):
        assert part in page
    assert "Choose from" in command("report", moved, "--lang", "fr").err


def test_the_language_of_a_config_reaches_its_warnings(tmp_path, command):
    write_days(tmp_path / "two.csv", [3, 9])
    estimate = {"beta": "uniform(0, 2)", "gamma": "uniform(0, 1)", "I0": "uniform(1, 9)"}
    observe = [{"file": "two.csv", "total": "infection", "noise": "poisson"}]
    config = write_config(
        tmp_path / "c.toml",
        {"model": "sir", "lang": "pt", "estimate": estimate, "observe": observe, "sampler": QUICK},
    )
    assert "2 observações não determinam 3 parâmetros" in command("fit", config).err


def test_a_result_shows_itself_in_a_notebook(sir_run):
    result = calibrate.load_run(sir_run)
    assert "no check found a problem" in result._repr_html_()
    for plot in (
        result.plot_fit,
        result.plot_residuals,
        result.plot_states,
        result.plot_posterior,
        result.plot_pairs,
    ):
        figure = plot()
        assert figure.axes[0].has_data() and figure._repr_png_().startswith(b"\x89PNG")
