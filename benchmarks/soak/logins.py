"""One certificate for the broker, the page and the OPC UA clients, and the users."""

import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from benchmarks.soak.clients.common import APPLICATION, HOST, PASSWORD
from bridge.host.users.file import User, UsersFile
from bridge.host.users.passwords import hashed
from bridge.model.commands import Role


def write_logins(folder: Path) -> None:
    key = rsa.generate_private_key(65537, 2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "soak")])
    names = [
        x509.UniformResourceIdentifier(APPLICATION),
        x509.IPAddress(ipaddress.ip_address(HOST)),
    ]
    now = datetime.now(UTC)  # the bridge's clock is also set back
    lifetime = now - timedelta(days=1), now + timedelta(days=365)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), *lifetime
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    (trusted := folder / "state/pki/trusted").mkdir(parents=True)
    for path in (folder / "cert.der", trusted / "soak.der"):
        path.write_bytes(certificate.public_bytes(Encoding.DER))
    (folder / "cert.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (folder / "key.pem").write_bytes(pem)
    # Outside the state folder, since a damaged one lets nobody in until it is restored.
    user = User(role=Role.ENGINEER, password_hash=hashed(PASSWORD))
    UsersFile(folder / "users.json").write(dict.fromkeys(("opcua", "http", "heavy"), user))
