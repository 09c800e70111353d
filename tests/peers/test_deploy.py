"""What is in deploy/, and the status page, with the real tools."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import urllib.parse

import yaml
from harness import BINARY, CONSTANT, ROOT, Gateway, fetch, free_port, meter, source, until, wetgas
from playwright.async_api import async_playwright, expect

DEPLOY, NODE = ROOT / "deploy", ROOT / "tests/node"
DASHBOARDS = sorted(DEPLOY.glob("grafana/dashboards/*.json"))
DEMO = ["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
MARKUP = "<img src=x onerror=\"document.title='run'\"><b>bold</b> & \\"


def tool(*arguments, expect=0, **options):
    result = subprocess.run(
        list(map(str, arguments)), capture_output=True, text=True, timeout=240, check=False, **options
    )
    assert result.returncode == expect, result.stdout + result.stderr
    return result.stdout + result.stderr


async def open_page(site):
    playwright = await site.cleanup.enter_async_context(async_playwright())
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
    ]
    browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
    site.cleanup.push_async_callback(browser.close)
    expect.set_options(timeout=30_000)
    return await browser.new_page()


async def test_prometheus_scrapes_the_demo_and_every_dashboard_query_returns_data(site):
    demo = await site.spawn([BINARY, *DEMO], kind=Gateway).ready()
    await demo.becomes("good", "WELL-1")
    metrics = fetch(demo.http + "/metrics")[1]
    assert tool("promtool", "check", "metrics", input=metrics) == ""
    assert all(
        f"# TYPE {name}" in metrics
        for name in re.findall(r"wetgas_\w+", (DEPLOY / "prometheus/alerts.yml").read_text())
    )

    instance, address = demo.http.removeprefix("http://"), f"127.0.0.1:{free_port()}"
    config = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("wetgas:9464", instance).replace(": 5s", ": 1s")
    (site.folder / "prometheus.yml").write_text(config)
    shutil.copy(DEPLOY / "prometheus/alerts.yml", site.folder)
    server = site.spawn(
        [
            "prometheus",
            f"--config.file={site.folder}/prometheus.yml",
            f"--storage.tsdb.path={site.folder}/data",
            f"--web.listen-address={address}",
        ]
    )
    await until(lambda: server.logged("ready to receive"), 60)
    for path in DASHBOARDS:
        dashboard = json.loads(path.read_text())
        queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        queries += [
            re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1]
            for variable in dashboard["templating"]["list"][1:]
        ]
        assert len(queries) > 15
        for query in queries:
            # The rig meter is often a little outside a range, so it has flags to show. Only the well has tests.
            shown = "WELL-1" if "_test_" in query else "RIG-20D-B50"
            filled = query.replace("$instance", instance).replace("$meter", shown).replace("$__rate_interval", "1m")
            url = f"http://{address}/api/v1/query?query={urllib.parse.quote(filled)}"
            await until(
                lambda url=url: any(
                    found["value"][1] != "NaN" for found in json.loads(fetch(url)[1])["data"]["result"]
                ),
                60,
            )


async def test_names_stay_text_in_metrics_and_meter_series_can_be_switched_off(site):
    gateway = await site.run(meter('a"} 1 \\/é', CONSTANT))
    await gateway.becomes("good", 'a"} 1 \\/é')
    metrics = fetch(gateway.http + "/metrics")[1]
    assert 'meter="a\\"} 1 \\\\/é"' in metrics and tool("promtool", "check", "metrics", input=metrics) == ""
    site.write(meter(more=CONSTANT), more="meter_metrics = false")
    await gateway.reload()
    assert "meter=" not in fetch(gateway.http + "/metrics")[1] and gateway.metric("wetgas_meters", "good") is not None


def test_each_alert_has_a_passing_unit_test_and_an_action():
    folder = DEPLOY / "prometheus"
    tool("promtool", "test", "rules", folder / "alerts.test.yml")
    tool("promtool", "check", "config", folder / "prometheus.yml", folder / "remote-write.yml")
    rules = yaml.safe_load((folder / "alerts.yml").read_text())["groups"][0]["rules"]
    cases = [
        case
        for test in yaml.safe_load((folder / "alerts.test.yml").read_text())["tests"]
        for case in test["alert_rule_test"]
    ]
    assert {rule["alert"] for rule in rules if rule["annotations"]["action"]} == {
        case["alertname"] for case in cases if "exp_alerts" in case
    }


def test_the_dashboards_fit_grafanas_schema(tmp_path):
    tool("node", NODE / "dashboards.js", *DASHBOARDS)
    (tmp_path / "broken.json").write_text(DASHBOARDS[0].read_text().replace('"gridPos"', '"gridPosition"'))
    assert "gridPosition" in tool("node", NODE / "dashboards.js", tmp_path / "broken.json", expect=1)


def test_the_container_files_fit_their_schemas(tmp_path):
    tool("check-jsonschema", "--builtin-schema", "compose-spec", DEPLOY / "container/compose.yaml")
    assert tool(NODE / "node_modules/.bin/dockerfile-utils", "lint", DEPLOY / "container/Dockerfile") == ""
    assert tool("kubernetes-validate", "--strict", DEPLOY / "kubernetes/site.yaml").count("INFO") == 5
    (config,) = [
        part["data"]
        for part in yaml.safe_load_all((DEPLOY / "kubernetes/site.yaml").read_text())
        if part["kind"] == "ConfigMap"
    ]
    (tmp_path / "wetgas.toml").write_text(config["wetgas.toml"])
    assert wetgas("check", tmp_path / "wetgas.toml").stderr == ""


def test_the_package_installs_upgrades_and_keeps_config_and_state(tmp_path):
    tool(DEPLOY / "build-deb", env={**os.environ, "WETGAS_BINARY": str(BINARY), "WETGAS_DEB_DIR": str(tmp_path)})
    (package,) = tmp_path.glob("*.deb")
    root = tmp_path / "root"
    for folder in ["var/lib/dpkg", "etc", "bin"]:
        (root / folder).mkdir(parents=True)
    # The user exists already, so that installing needs no privilege.
    (root / "etc/passwd").write_text(f"wetgas:x:{os.getuid()}:{os.getgid()}::/:/bin/false\n")
    dpkg = ["dpkg", f"--root={root}", f"--log={tmp_path}/log", "--force-depends,not-root,script-chrootless,bad-path"]
    tool(*dpkg, "--install", package)
    config, kept = root / "etc/wetgas/wetgas.toml", root / "var/lib/wetgas/wetgas.db"
    assert 'state_dir = "/var/lib/wetgas"' in config.read_text() and "is valid" in tool(
        root / "usr/bin/wetgas", "check", config
    )
    assert "WELL-1  " in tool(root / "usr/bin/wetgas", *DEMO, "--duration", 3, cwd="/")
    assert all(
        list(root.glob(f"usr/share/{name}"))
        for name in ["man/man1/wetgas.1.gz", "bash-completion/*/wetgas", "wetgas/*.xml"]
    )
    unit = (
        (root / "lib/systemd/system/wetgas.service")
        .read_text()
        .replace("/usr/bin/wetgas", str(root / "usr/bin/wetgas"))
    )
    (tmp_path / "wetgas.service").write_text(unit)
    assert "wetgas.service" not in tool("systemd-analyze", "verify", "--man=no", tmp_path / "wetgas.service")
    config.write_text("edited")
    kept.write_text("totals")
    tool(*dpkg, "--install", package)
    tool(*dpkg, "--remove", "wetgas")
    assert (config.read_text(), kept.read_text(), (root / "usr/bin/wetgas").exists()) == ("edited", "totals", False)


async def test_systemd_hears_of_readiness_reloads_and_the_watchdog(site):
    listener = site.cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    listener.bind(str(site.folder / "notify"))
    listener.setblocking(False)
    heard = []

    def hears(word, times=1):
        with contextlib.suppress(BlockingIOError):
            heard.extend(listener.recv(200).decode().split())
        return heard.count(word) >= times

    site.write(meter(more=CONSTANT))
    environment = {"NOTIFY_SOCKET": str(site.folder / "notify"), "WATCHDOG_USEC": "30000000"}
    gateway = await site.spawn(
        ["sh", "-c", 'WATCHDOG_PID=$$ exec "$0" run "$1"', BINARY, site.config], environment, Gateway
    ).ready()
    await until(lambda: hears("WATCHDOG=1", 3) and "READY=1" in heard)
    await gateway.reload()
    gateway.process.terminate()
    await until(lambda: hears("STOPPING=1"))
    assert "RELOADING=1" in heard and heard.count("READY=1") == 2


async def test_the_status_page(site):
    name = "<i>FT/1</i> #2"
    body = (
        source(f"opc.tcp://127.0.0.1:{free_port()}")
        + meter("OFFLINE")
        + meter(name, f"{CONSTANT}\ndescription = {json.dumps(MARKUP)}")
    )
    gateway, page, problems = await site.run(body), await open_page(site), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(gateway.http) or problems.append(request.url))
    await page.goto(gateway.http)
    await expect(page.get_by_role("row").filter(has_text="opc.tcp")).to_contain_text("nothing listens there")
    await expect(page.get_by_role("row").filter(has_text="OFFLINE")).to_contain_text("dp_no_communication")
    await page.get_by_role("searchbox").fill("BOLD")
    await expect(page.get_by_role("link", name="OFFLINE")).to_have_count(0)
    await expect(page.get_by_role("row").filter(has_text=name)).to_contain_text(MARKUP)
    await page.get_by_role("link", name=name).click()
    await expect(page.locator("#description")).to_contain_text(MARKUP)
    await expect(page.locator("#detail")).to_contain_text(f"{gateway.meter(name)['gas_mass_flow']:.5g}")
    await expect(page.get_by_role("img", name="Trend")).to_have_count(2)

    site.config.write_text(site.config.read_text().replace('"32 kPa"', '"36 kPa"'))
    await gateway.reload()
    await expect(page.locator("#detail")).to_contain_text("The liquid loading X is over a model's range.")
    await expect(page.get_by_role("img", name="outside range")).to_have_count(1)
    gateway.process.send_signal(signal.SIGSTOP)
    await expect(page.get_by_role("alert")).to_contain_text("lost the gateway")
    gateway.process.send_signal(signal.SIGCONT)
    await expect(page.get_by_role("alert")).to_be_hidden()
    assert await page.locator("main img, main i").count() == 0 and await page.title() != "run" and problems == []


async def test_the_demo_comes_right_and_its_page_shows_what_was_learned(site):
    demo, page = await site.spawn([BINARY, *DEMO], kind=Gateway).ready(), await open_page(site)
    await demo.becomes("good", "WELL-1")
    await until(lambda: [line for line in demo.logged("WELL-1  ") if "good" in line])
    rows = [line.split() for line in demo.logged("WELL-1  ") if " - " not in line]
    errors = [abs(float(row[3]) / float(row[4]) - 1) for row in (rows[0], rows[-1])]
    assert errors[0] > 0.5 and rows[0][5] == "uncertain" and errors[1] < 0.1

    await page.goto(demo.http + "/#WELL-1")
    await expect(page.locator("#due")).to_contain_text("the gas flow's uncertainty")
    curve = page.get_by_role("img", name="Learned curve")
    await expect(curve.locator("circle.now")).to_have_count(1)
    await expect(curve.locator("circle.tested").first).to_be_visible()
    await expect(page.get_by_role("img", name="Predictions").locator("circle").first).to_be_visible()
    ticks = [text for text in await curve.locator("text").all_text_contents() if text[0].isdigit()]
    assert len(ticks) >= 6 and all(len(text.replace(".", "").strip("0")) <= 3 for text in ticks)


async def test_a_report_is_one_page_with_plots(site):
    site.config.write_text((ROOT / "config/rig.toml").read_text().replace("B50-6D", "<b>rig"))
    where = ["--where", "bore_mm=26.28", "--where", "tap_distance_d=6"]
    wetgas(
        "evaluate",
        site.config,
        ROOT / "config/rig-points.csv",
        "--meter",
        "<b>rig",
        *where,
        "--report",
        site.folder / "report.html",
    )
    page, requests = await open_page(site), []
    page.on("request", lambda request: requests.append(request.url))
    await page.goto((site.folder / "report.html").as_uri())
    await expect(page.get_by_role("heading", level=1)).to_contain_text("<b>rig")
    await expect(page.locator("figure svg")).to_have_count(3)
    await expect(page.locator("figure").last).to_contain_text("murdock")
    assert len(requests) == 1
