"""Authorities, revocation, odd certificates and our own."""

import hashlib
import os
import re
import shutil
import subprocess
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import NoEncryption, PrivateFormat
from harness import CONSTANT, PASSWORD, ROOT, Historian, clock_at, meter, quietly, source, until, wetgas
from issuing import ODDITIES, PEM, authority, bundle, days, issue, make_odd, parts, value
from plant import Plant

URI = "urn:test:peer"
TRUSTED = "A peer with this certificate is trusted."


@pytest.fixture
def site(site):
    site.write(meter(more=CONSTANT), server="anonymous = true")
    return site


def cert(site, command, *arguments, **options):
    return wetgas("cert", command, site.config, *arguments, **options)


def verdict(site, *chain):
    file = chain[0].file if len(chain) == 1 else bundle(site, *chain)
    return cert(site, "show", file).stdout.splitlines()[-1]


def standings(site):
    return {sha1: standing for standing, sha1 in re.findall(r"(?m)^(\w+) +(\w{40}) ", cert(site, "list").stdout)}


def openssl(site, command):
    done = subprocess.run(["openssl", *command.split()], cwd=site.folder, check=True, capture_output=True, text=True)
    return done.stdout


def test_an_authority_vouches_through_intermediates_that_are_sent_or_kept(site):
    root = authority(site, key=ec.generate_private_key(ec.SECP256R1()))
    middle = authority(site, "Issuing CA", by=root)
    peer = issue(site, "peer", middle, URI)
    assert "is not trusted" in verdict(site, peer, middle, root)
    assert "as an authority" in cert(site, "trust", bundle(site, root)).stdout
    assert verdict(site, peer, middle) == verdict(site, peer, root, middle) == TRUSTED
    assert "vouches for its issuer (CN=Issuing CA)" in verdict(site, peer)
    cert(site, "add", middle.file)
    assert verdict(site, peer) == TRUSTED
    assert standings(site).items() >= {root.sha1: "authority", middle.sha1: "intermediate"}.items()

    impostor = authority(site, "Issuing CA", by=authority(site))
    assert "is not trusted" in verdict(site, issue(site, "peer", impostor, URI), impostor)
    cert(site, "reject", root.sha1)
    assert "is not trusted" in verdict(site, peer, middle, root)


def test_a_chain_must_keep_the_rules(site):
    root = authority(site)
    cert(site, "trust", root.file)

    def under(issuer, *rest):
        return verdict(site, issue(site, "peer", issuer, URI), issuer, *rest)

    assert "may not issue" in under(issue(site, "no CA", root))
    assert "may not issue" in under(authority(site, "no use", by=root, critical=[x509.KeyUsage(True, *[False] * 8)]))
    assert "that of an application" in under(issue(site, "HMI", root, URI, ca=True))
    last = authority(site, "last", by=root, depth=0)
    assert under(last) == TRUSTED
    assert "so many authorities" in under(authority(site, "one more", by=last), last)
    names = x509.NameConstraints([x509.DNSName("example.net")], None)
    assert "name constraints" in under(authority(site, "bound", by=root, critical=[names]))
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0")
    assert "critical extension" in verdict(site, issue(site, "peer", root, URI, critical=[unknown]))
    assert "has 1024 bits" in verdict(site, issue(site, "peer", root, URI, key=rsa.generate_private_key(65537, 1024)))
    assert "not an RSA key" in verdict(
        site, issue(site, "peer", root, URI, key=ec.generate_private_key(ec.SECP256R1()))
    )

    old = authority(site, "renewed", by=root, start=-9, end=-2)
    assert "its authority (CN=renewed) expired" in under(old)
    assert under(old, authority(site, "renewed", by=root, key=old.key)) == TRUSTED


def test_a_peer_that_says_ca_does_not_become_an_authority(site):
    released, by_file, by_fingerprint = authority(site, "old"), authority(site, "HMI", uri=URI), authority(site, "new")
    cert(site, "list")
    shutil.copy(released.file, site.state / "pki/trusted")
    shutil.copy(by_fingerprint.file, site.state / "pki/rejected")
    cert(site, "trust", by_file.file)
    assert "--authority" in cert(site, "trust", by_fingerprint.sha1).stderr
    for party in [released, by_file, by_fingerprint]:
        child = issue(site, "child", party, URI)
        assert verdict(site, party) == TRUSTED
        assert "is not trusted" in verdict(site, child, party)
        cert(site, "trust", party.sha1, "--authority")
        assert verdict(site, child) == TRUSTED
    assert "is no authority" in cert(site, "trust", child.file, "--authority", expect=1).stderr


def test_revocation_lists(site):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    peer, other = issue(site, "peer", middle, URI), issue(site, "other", middle, URI)
    cert(site, "trust", bundle(site, root, middle))

    forged = authority(site, "Issuing CA").revocations(peer)
    assert "signed by no authority" in cert(site, "add", forged, expect=1).stderr
    shutil.copy(forged, site.state / "pki/crl")
    (site.state / "pki/crl/half.crl").write_bytes(forged.read_bytes()[:100])
    assert verdict(site, peer) == TRUSTED
    assert re.search("half.crl is not used.*signed by no authority", cert(site, "list").stderr, re.DOTALL)

    assert "is outdated" in cert(site, "add", middle.revocations(peer, dated=-9, due=-2, encoding=PEM)).stderr
    assert "revoked by CN=Issuing CA" in verdict(site, peer)
    assert verdict(site, other) == TRUSTED
    assert "revoked" in cert(site, "trust", peer.file).stderr
    assert "to go back" in cert(site, "add", middle.revocations(dated=-20), expect=1).stderr
    cert(site, "add", middle.revocations())
    assert verdict(site, peer) == TRUSTED

    shutil.copy(root.revocations(middle), site.state / "pki/crl")
    assert "its authority (CN=Issuing CA) has been revoked" in verdict(site, other)
    cert(site, "trust", middle.file)
    assert "has been revoked" in verdict(site, other)


def test_what_openssl_makes_by_default(site):
    """Its peers say CA:TRUE, and its lists are of version 1."""
    new = "req -x509 -newkey rsa:2048 -nodes"
    peer = f"{new} -keyout peer.key -subj /CN=peer -addext subjectAltName=URI:{URI} -CA ca.pem -CAkey ca.key"
    openssl(site, f"{new} -keyout ca.key -subj /O=Site/CN=CA -out ca.pem")
    openssl(site, f"{peer} -out peer.pem")
    openssl(site, f"{peer} -out pss.pem -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest")
    openssl(site, f"{peer} -out weak.pem -sha1")
    cert(site, "trust", site.folder / "ca.pem")
    assert TRUSTED in cert(site, "show", site.folder / "peer.pem").stdout
    assert TRUSTED in cert(site, "show", site.folder / "pss.pem").stdout
    assert "signed with SHA-1" in cert(site, "show", site.folder / "weak.pem").stdout

    (site.folder / "ca.conf").write_text("[ca]\ndefault_ca = site\n[site]\ndatabase = index\ndefault_md = sha256\n")
    (site.folder / "index").touch()
    ca = "ca -config ca.conf -cert ca.pem -keyfile ca.key"
    openssl(site, f"{ca} -revoke peer.pem")
    openssl(site, f"{ca} -gencrl -crldays 30 -out ca.crl")
    assert "with 1 revoked" in cert(site, "add", site.folder / "ca.crl").stdout
    assert "has been revoked" in cert(site, "show", site.folder / "peer.pem").stdout


def test_a_peer_that_is_trusted_by_itself_does_not_outlive_its_intermediate(site):
    root = authority(site)
    upper = authority(site, "Upper CA", by=root)
    middle = authority(site, "Issuing CA", by=upper)
    peer = issue(site, "peer", middle, URI)
    cert(site, "trust", root.file)
    cert(site, "add", upper.file)
    cert(site, "trust", peer.file)
    cert(site, "add", root.revocations(upper))
    assert "its authority (CN=Upper CA) has been revoked" in verdict(site, peer, middle)
    cert(site, "add", middle.file)
    assert "its authority (CN=Upper CA) has been revoked" in verdict(site, peer)
    cert(site, "add", root.revocations())
    assert verdict(site, peer) == TRUSTED
    cert(site, "reject", middle.sha1)
    assert "rejected its authority (CN=Issuing CA)" in verdict(site, peer)


def test_a_revocation_outlives_the_file_of_its_authority(site):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    under_middle, under_root, sound = [issue(site, "peer", issuer, URI) for issuer in (middle, root, root)]
    for trusted in [root, under_middle, under_root, sound]:
        cert(site, "trust", trusted.file)
    cert(site, "add", middle.file)
    cert(site, "add", root.revocations(middle, under_root))
    shutil.rmtree(site.state / "pki" / "authorities")
    assert "has been revoked" in verdict(site, under_middle) and "has been revoked" in verdict(site, under_root)
    assert verdict(site, sound) == TRUSTED


def test_a_rejected_root_bars_an_intermediate_that_is_trusted_as_an_authority(site):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    peer, direct = issue(site, "peer", middle, URI), issue(site, "peer", root, URI)
    cert(site, "trust", middle.file)
    assert verdict(site, peer) == TRUSTED
    cert(site, "reject", root.file)
    assert "rejected its authority" in verdict(site, peer)
    cert(site, "trust", authority(site, key=root.key, end=900).file)
    assert verdict(site, direct) == TRUSTED


PSS = "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen"


@pytest.mark.parametrize(
    ("key", "signing"),
    [
        ("ec -pkeyopt ec_paramgen_curve:P-384", "-sha512"),
        ("ec -pkeyopt ec_paramgen_curve:P-256", "-sha512"),
        ("rsa:2048", f"-sha256 {PSS}:max"),
        ("rsa:3072", f"-sha512 {PSS}:20"),
        ("rsa-pss -pkeyopt rsa_keygen_bits:2048", "-sha384"),
    ],
)
def test_authorities_that_sign_in_other_ways(site, key, signing):
    for name in ["ca", "impostor"]:
        openssl(site, f"req -x509 -nodes -newkey {key} {signing} -keyout {name}.key -subj /CN=CA -out {name}.pem")
        peer = f"-keyout peer.key -subj /CN=peer -addext subjectAltName=URI:{URI} -CA {name}.pem -CAkey {name}.key"
        openssl(site, f"req -x509 -nodes -newkey rsa:2048 {peer} {signing} -out of-{name}.pem")
    cert(site, "trust", site.folder / "ca.pem")
    assert TRUSTED in cert(site, "show", site.folder / "of-ca.pem").stdout
    assert "is not trusted" in cert(site, "show", site.folder / "of-impostor.pem").stdout

    (site.folder / "ca.conf").write_text("[ca]\ndefault_ca = site\n[site]\ndatabase = index\n")
    (site.folder / "index").touch()
    ca = f"ca -config ca.conf -cert ca.pem -keyfile ca.key -md {signing[1:]}"
    openssl(site, f"{ca} -revoke of-ca.pem")
    openssl(site, f"{ca} -gencrl -crldays 30 -out ca.crl")
    cert(site, "add", site.folder / "ca.crl")
    assert "has been revoked" in cert(site, "show", site.folder / "of-ca.pem").stdout


def test_rejecting_outranks_an_authority_and_waiting_does_not(site):
    root = authority(site)
    waiting, barred = issue(site, "waiting", root, URI), issue(site, "barred", root, URI)
    assert cert(site, "reject", barred.file).stdout.startswith("Now rejected:\n")
    shutil.copy(waiting.file, site.state / "pki/rejected")
    cert(site, "trust", root.file)
    assert verdict(site, waiting) == TRUSTED
    assert waiting.sha1 not in standings(site)
    assert standings(site)[barred.sha1] == "rejected"
    assert "an operator rejected it" in verdict(site, barred)

    # Another fingerprint, with the same signature.
    barred.file.write_bytes(value(0x30, *parts(barred.der), long=True))
    assert "an operator rejected it" in verdict(site, barred)
    assert cert(site, "trust", barred.file).stdout.startswith("Now trusted:\n")
    assert verdict(site, barred) == TRUSTED


def test_trusting_what_has_expired_warns(site):
    for party in [issue(site, "peer", uri=URI, start=-9, end=-2), authority(site, start=-9, end=-2)]:
        assert re.search("warning: .* expired on", cert(site, "trust", party.file).stderr)
    assert cert(site, "trust", issue(site, "peer", uri=URI).file).stderr == ""


@pytest.mark.parametrize("oddity", ODDITIES)
def test_loose_der_is_read_with_its_true_fingerprint(site, oddity):
    root = authority(site)
    peer = issue(site, "odd", root, URI)
    make_odd(peer, oddity, root)
    shown = cert(site, "trust", peer.file).stdout
    for expected in [peer.sha1, hashlib.sha256(peer.der).hexdigest(), "CN=odd", URI, "127.0.0.1"]:
        assert expected in shown
    assert verdict(site, peer) == TRUSTED
    (filed,) = (site.state / "pki/trusted").iterdir()
    assert filed.read_bytes() == peer.der
    filed.unlink()
    cert(site, "trust", root.file)
    assert verdict(site, peer) == TRUSTED


def test_a_copy_that_was_filed_in_strict_der_still_grants_trust(site):
    peer = issue(site, "odd", uri=URI)
    strict_content = parts(peer.der)[0]
    make_odd(peer, "explicit default", peer)
    cert(site, "list")
    (site.state / "pki/trusted/odd.der").write_bytes(value(0x30, strict_content, *parts(peer.der)[1:]))
    assert verdict(site, peer) == TRUSTED
    cert(site, "reject", peer.file)
    assert "trusted" not in standings(site).values()


def test_our_certificate_is_backdated_and_has_a_random_serial(site):
    first = x509.load_pem_x509_certificate(cert(site, "own").stdout.encode())
    cert(site, "renew")
    second = x509.load_pem_x509_certificate(cert(site, "own").stdout.encode())
    first.verify_directly_issued_by(first)
    assert days(-31) < first.not_valid_before_utc < days(-29)
    assert days(3649) < first.not_valid_after_utc < days(3651)
    assert first.serial_number != second.serial_number
    assert first.serial_number > 2**64


async def test_a_certificate_made_in_1970_is_sound(site):
    unset = {**os.environ, **clock_at(datetime(1970, 1, 1, 0, 1, tzinfo=UTC))}
    (site.folder / "own.pem").write_text(cert(site, "own", env=unset).stdout)
    own = x509.load_pem_x509_certificate((site.folder / "own.pem").read_bytes())
    assert (own.not_valid_before_utc.year, own.not_valid_after_utc.year) == (1970, 2049)
    assert "OK" in openssl(site, "verify -check_ss_sig -trusted own.pem own.pem")
    openssl(site, "pkey -check -noout -in state/pki/private/private.pem")

    gateway = await site.run()
    peer = issue(site, "historian", uri=URI)
    cert(site, "trust", peer.file)
    await connect(site, gateway, peer)

    site.add_user("vera", "viewer")
    command = ["node", ROOT / "tests/node/client.js", gateway.url, site.folder / "node-pki", "vera", PASSWORD]
    home = {"HOME": str(site.folder)}
    refused = site.spawn(command, home)
    await until(lambda: refused.process.poll() is not None, 120)
    (waiting,) = [sha1 for sha1, standing in standings(site).items() if standing == "rejected"]
    cert(site, "trust", waiting)
    accepted = site.spawn(command, home)
    await until(lambda: accepted.logged("RESULT"), 120)


def test_a_key_that_does_not_match_is_reported_at_start(site):
    cert(site, "list")
    shutil.copy(issue(site, "other").key_file, site.state / "pki/private/private.pem")
    assert "does not match the certificate" in wetgas("run", site.config, expect=1).stderr
    cert(site, "renew")
    cert(site, "list")


async def connect(site, gateway, peer, *chain):
    client = Historian(gateway.url, timeout=20)
    client.application_uri = URI
    # Set afterwards, since asyncua itself reads only strict DER.
    await client.set_security(SecurityPolicyBasic256Sha256, bundle(site, peer), peer.key_file)
    client.security_policy.host_certificate = peer.der
    client.security_policy.host_certificate_chain = [link.der for link in chain]
    await client.connect()
    site.cleanup.push_async_callback(quietly, client.disconnect)
    client.meters = await client.get_namespace_index("urn:wetgas:meters")
    assert await client.output("GasMassFlow").read_value() == site.calc_constant()["gas_mass_flow"]
    return client


async def has_ended(client):
    try:
        await client.output("GasMassFlow").read_value()
    except (ua.UaError, OSError):
        return True
    return False


async def test_historians_of_an_authority_connect_until_revoked_or_rejected(site):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    peers = {name: issue(site, name, middle, URI) for name in ["kept", "revoked", "rejected"]}
    gateway = await site.run()
    with pytest.raises(ua.UaError):
        await connect(site, gateway, peers["kept"], middle)
    assert standings(site)[peers["kept"].sha1] == "rejected"
    cert(site, "trust", root.file)
    clients = {name: await connect(site, gateway, peer, middle, root) for name, peer in peers.items()}

    shutil.copy(middle.revocations(peers["revoked"]), site.state / "pki/crl")
    await until(lambda: has_ended(clients["revoked"]))
    cert(site, "reject", peers["rejected"].file)
    await until(lambda: has_ended(clients["rejected"]))
    for name in ["revoked", "rejected"]:
        with pytest.raises(ua.UaError):
            await connect(site, gateway, peers[name], middle)
    assert not await has_ended(clients["kept"])


@pytest.mark.parametrize("oddity", ["explicit default", "long length"])
async def test_a_historian_with_loose_der_connects(site, oddity):
    peer = issue(site, "odd", uri=URI)
    make_odd(peer, oddity, peer)
    gateway = await site.run()
    with pytest.raises(ua.UaError):
        await connect(site, gateway, peer)
    cert(site, "trust", peer.sha1)
    await connect(site, gateway, peer)


async def test_our_own_certificate_can_come_from_the_authority(site):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    ours = issue(site, "wetgas", middle, "urn:test:wetgas")
    cert(site, "trust", root.file)
    shutil.copy(bundle(site, ours, middle), site.state / "pki/own/cert.der")
    shutil.copy(ours.key_file, site.state / "pki/private/private.pem")
    gateway = await site.run()
    client = await connect(site, gateway, issue(site, "historian", root, URI))
    assert {endpoint.ServerCertificate for endpoint in await client.get_endpoints()} == {ours.der + middle.der}


def key_with_unequal_primes():
    p, q = (rsa.generate_private_key(65537, bits).private_numbers().p for bits in [2560, 2048])
    d = pow(65537, -1, (p - 1) * (q - 1))
    parts = [p, q, d, rsa.rsa_crt_dmp1(d, p), rsa.rsa_crt_dmq1(d, q), rsa.rsa_crt_iqmp(p, q)]
    return rsa.RSAPrivateNumbers(*parts, rsa.RSAPublicNumbers(65537, p * q)).private_key()


@pytest.mark.parametrize("kind", ["PKCS #1", "4096 bits", "unequal primes"])
async def test_a_stored_key_of_any_form_keeps_working(site, kind):
    bits = 4096 if kind == "4096 bits" else 2048
    key = key_with_unequal_primes() if kind == "unequal primes" else rsa.generate_private_key(65537, bits)
    ours, peer = issue(site, "wetgas", uri="urn:test:wetgas", key=key), issue(site, "historian", uri=URI)
    cert(site, "trust", peer.file)
    shutil.copy(ours.file, site.state / "pki/own/cert.der")
    form = PrivateFormat.TraditionalOpenSSL if kind == "PKCS #1" else PrivateFormat.PKCS8
    (site.state / "pki/private/private.pem").write_bytes(key.private_bytes(PEM, form, NoEncryption()))
    await connect(site, await site.run(), peer)


async def plant_with(site, monkeypatch, peer, *chain):
    """asyncua has no setting for a server's chain or for loose DER, so its encoder gives them."""
    encode = uacrypto.der_from_x509
    sent = b"".join(party.der for party in [peer, *chain])
    monkeypatch.setattr(uacrypto, "der_from_x509", lambda found: sent if found == peer.certificate else encode(found))
    plant = await Plant.make(site, policies=[ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    await plant.server.load_certificate(bundle(site, peer))
    await plant.server.load_private_key(peer.key_file)
    await plant.start()
    site.write(source(plant.url, "") + meter())
    return plant


async def checked(site, expect):
    return (await site.command("check", site.config, "--connect", expect=expect)).stdout


async def test_a_plant_of_an_authority_is_read_until_revoked_or_rejected(site, monkeypatch):
    root = authority(site)
    middle = authority(site, "Issuing CA", by=root)
    peer = issue(site, "plc", middle, "urn:test:plc")
    await plant_with(site, monkeypatch, peer, middle)
    assert f"cert trust CONFIG {peer.sha1}" in await checked(site, 1)
    cert(site, "trust", root.file)
    assert "Good" in await checked(site, 0)
    cert(site, "add", root.revocations(middle))
    assert "has been revoked" in await checked(site, 1)
    cert(site, "add", root.revocations())
    cert(site, "reject", peer.file)
    assert "an operator rejected it" in await checked(site, 1)


@pytest.mark.parametrize("how", ["rejected", "revoked"])
async def test_withdrawing_a_plants_certificate_ends_its_session(site, monkeypatch, how):
    root = authority(site)
    peer = issue(site, "plc", root, "urn:test:plc")
    plant = await plant_with(site, monkeypatch, peer)
    cert(site, "trust", root.file)
    gateway = await site.run()
    await gateway.becomes("good")
    cert(site, *(["reject", peer.file] if how == "rejected" else ["add", root.revocations(peer)]))
    await gateway.becomes("bad", flag="dp_no_communication", within=10)
    await until(lambda: gateway.logged(how) and plant.sessions() == 0)
    cert(site, *(["trust", peer.file] if how == "rejected" else ["add", root.revocations()]))
    await gateway.becomes("good")


def test_rejecting_a_pinned_certificate_says_that_the_pin_still_holds(site):
    peer = issue(site, "plc", uri="urn:test:plc")
    site.write(source("opc.tcp://127.0.0.1:1", f'fingerprint = "{peer.sha1}"') + meter())
    assert "the source plc still accepts it" in cert(site, "reject", peer.file).stderr


async def test_a_plant_with_loose_der_is_read(site, monkeypatch):
    peer = issue(site, "plc", uri="urn:test:plc")
    strict_content = parts(peer.der)[0]
    make_odd(peer, "explicit default", peer)
    plant = await plant_with(site, monkeypatch, peer)
    assert f"cert trust CONFIG {peer.sha1}" in await checked(site, 1)
    cert(site, "trust", peer.sha1)
    assert "Good" in await checked(site, 0)

    # A pin holds in its true form, and in the one that version 0.1.0 showed.
    strict = value(0x30, strict_content, *parts(peer.der)[1:])
    for der in [peer.der, strict]:
        site.write(source(plant.url, f'fingerprint = "{hashlib.sha256(der).hexdigest()}"') + meter())
        assert "Good" in await checked(site, 0)
