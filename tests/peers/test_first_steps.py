"""What a new site gets from deploy/: a way to a Good reading, and no open port."""

import datetime as dt
import shlex

import yaml
from harness import BINARY, ROOT, Gateway, wetgas
from plant import Plant


async def test_the_packages_steps_take_the_starter_config_to_a_good_reading(site):
    plant = await Plant.started(site, meters=["FT101"])
    # A loss that fits the starter's plate.
    await plant.set("FT101.PPL", 35.0)
    starter = wetgas("init").stdout.replace("opc.tcp://127.0.0.1:4840", plant.url)
    starter = starter.replace('security = "sign-and-encrypt"', 'security = "none"')
    site.config.write_text(starter.replace(":4841", ":0").replace(":9464", ":0"))
    await site.command("check", site.config, "--connect")
    gateway = await site.spawn([BINARY, "run", site.config], kind=Gateway).ready()
    reading = await gateway.becomes("uncertain", flag="liquid_untested")

    steps = (ROOT / "deploy/debian/postinst").read_text().replace("\\\n", "")
    (step,) = [line for line in steps.splitlines() if "wetgas test add" in line]
    _, *arguments = shlex.split(step.replace("/etc/wetgas/wetgas.toml", str(site.config)))
    now, gas = dt.datetime.now(dt.UTC), reading["gas_mass_flow"]
    own_values = {
        "--start": f"{now - dt.timedelta(hours=14):%Y-%m-%d %H:%M}",
        "--end": f"{now - dt.timedelta(hours=2):%Y-%m-%d %H:%M}",
        "--gas-flow": f"{gas} kg/h",
        "--liquid-flow": f"{0.1 * gas} kg/h",
    }
    for flag, value in own_values.items():
        arguments[arguments.index(flag) + 1] = value
    await site.command(*arguments)
    await gateway.becomes("good")


def test_the_manifest_keeps_http_inside_the_cluster():
    parts = yaml.safe_load_all((ROOT / "deploy/kubernetes/site.yaml").read_text())
    services = [part["spec"] for part in parts if part["kind"] == "Service"]
    ports = {service["type"]: [port["port"] for port in service["ports"]] for service in services}
    assert ports == {"LoadBalancer": [4841], "ClusterIP": [9464]}
