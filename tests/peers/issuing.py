"""A site's authority, made with `cryptography`, and certificates that are not strict DER."""

import hashlib
import ipaddress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.x509.oid import NameOID

DER, PEM = serialization.Encoding.DER, serialization.Encoding.PEM


def days(count):
    return datetime.now(UTC) + timedelta(days=count)


@dataclass
class Party:
    certificate: x509.Certificate
    key: object
    file: Path
    key_file: Path

    @property
    def der(self):
        return self.file.read_bytes()

    @property
    def sha1(self):
        return hashlib.sha1(self.der).hexdigest()

    def revocations(self, *parties, dated=-1, due=30, encoding=DER):
        """Writes a list, and gives its file."""
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, days(dated), days(due))
        for party in parties:
            entry = x509.RevokedCertificateBuilder(party.certificate.serial_number, days(dated))
            builder = builder.add_revoked_certificate(entry.build())
        path = self.file.with_suffix(".crl")
        path.write_bytes(builder.sign(self.key, hashes.SHA256()).public_bytes(encoding))
        return path


def issue(site, name, by=None, uri=None, ca=False, depth=None, start=-1, end=365, key=None, critical=()):
    """A certificate that is signed `by` a party, or else by itself."""
    key = key or rsa.generate_private_key(65537, 2048)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    issuer = by.certificate.subject if by else subject
    serial = x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), serial, days(start), days(end))
    builder = builder.add_extension(x509.BasicConstraints(ca, depth), True)
    if uri:
        names = [x509.UniformResourceIdentifier(uri), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    for extension in critical:
        builder = builder.add_extension(extension, True)
    certificate = builder.sign(by.key if by else key, hashes.SHA256())
    party = Party(certificate, key, site.folder / f"{serial:x}.der", site.folder / f"{serial:x}.pem")
    party.file.write_bytes(certificate.public_bytes(DER))
    party.key_file.write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return party


def authority(site, name="Site CA", **options):
    return issue(site, name, ca=True, **options)


def bundle(site, *parties):
    path = site.folder / f"{parties[0].sha1}-{len(parties)}.pem"
    path.write_bytes(b"".join(party.certificate.public_bytes(PEM) for party in parties))
    return path


def value(tag, *content, long=False):
    """One ASN.1 value. With `long`, its length takes four bytes whatever it is."""
    body = b"".join(content)
    if len(body) < 128 and not long:
        return bytes([tag, len(body)]) + body
    width = 4 if long else (len(body).bit_length() + 7) // 8
    return bytes([tag, 0x80 + width]) + len(body).to_bytes(width, "big") + body


def parts(encoded):
    """The values inside a constructed one."""

    def header(data):
        width = data[1] - 0x80 if data[1] > 0x80 else 0
        return 2 + width, int.from_bytes(data[2 : 2 + width], "big") if width else data[1]

    rest, found = encoded[header(encoded)[0] :], []
    while rest:
        size = sum(header(rest))
        found.append(rest[:size])
        rest = rest[size:]
    return found


def name_part(number, tag, text):
    return value(0x30, value(6, bytes([0x55, 4, number])), value(tag, text))


def say_not_critical(wrapped):
    extensions = [parts(extension) for extension in parts(parts(wrapped)[0])]
    spelt = [fields if len(fields) == 3 else [fields[0], value(1, b"\0"), fields[1]] for fields in extensions]
    return value(0xA3, value(0x30, *(value(0x30, *fields) for fields in spelt)))


SERIAL, VALIDITY, SUBJECT, EXTENSIONS = 1, 4, 5, 7
UNSORTED = value(0x31, name_part(10, 12, b"a long name of a site"), name_part(3, 12, b"odd"))
# Each changes one field of the signed part.
ODDITIES = {
    "explicit default": (EXTENSIONS, say_not_critical),
    "unsorted set": (SUBJECT, lambda _: value(0x30, UNSORTED)),
    "long length": (VALIDITY, lambda old: value(0x30, *parts(old), long=True)),
    "negative serial": (SERIAL, lambda _: value(2, b"\xf0\x01")),
    "padded serial": (SERIAL, lambda _: value(2, b"\0\0\x01")),
    "long serial": (SERIAL, lambda _: value(2, b"\x7f" * 32)),
    "BMP string": (SUBJECT, lambda _: value(0x30, value(0x31, name_part(3, 30, "odd".encode("utf-16-be"))))),
    "universal string": (SUBJECT, lambda _: value(0x30, value(0x31, name_part(3, 28, "odd".encode("utf-32-be"))))),
    "unprintable string": (SUBJECT, lambda _: value(0x30, value(0x31, name_part(3, 19, b"odd_@\xe9")))),
    "1950 to 9999": (VALIDITY, lambda _: value(0x30, value(23, b"500101000000Z"), value(24, b"99991231235959Z"))),
}


def make_odd(party, oddity, signer):
    """Rewrites a party's file, and signs it again."""
    content, algorithm, _ = parts(party.der)
    fields = parts(content)
    place, change = ODDITIES[oddity]
    fields[place] = change(fields[place])
    content = value(0x30, *fields)
    signature = signer.key.sign(content, padding.PKCS1v15(), hashes.SHA256())
    party.file.write_bytes(value(0x30, content, algorithm, value(3, b"\0", signature)))
