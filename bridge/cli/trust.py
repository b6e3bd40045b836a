"""`drivebridge trust`: see the OPC UA certificates, and accept or remove a client's."""

import sys
from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path

from cryptography.x509 import Certificate

from bridge.cli.process import BadUsage
from bridge.cli.sections import read_config
from bridge.host.api import CannotRun
from bridge.model.settings import shown
from bridge.outputs.opcua.pki.certificates import Pki, save_certificate
from bridge.outputs.opcua.pki.trust_list import (
    UNREADABLE,
    TrustList,
    application_uri,
    certificates_in,
    common_name,
    is_authority,
    thumbprint,
)
from bridge.outputs.opcua.settings import OpcUaSettings

_MIN_DIGITS = 8  # of a thumbprint; --help says so too


def manage_trust(arguments: Namespace) -> int:
    config, action, which = read_config(arguments.config), arguments.action, arguments.which
    settings, pki = config.outputs.get("opcua"), Pki(config.state_dir / "pki")
    if not isinstance(settings, OpcUaSettings):
        raise BadUsage(f"{arguments.config} has no [opcua] section, so it trusts nobody.")
    if (which is None) != (action in ("list", "renew")):
        wanted = "nothing more" if which else "a file" if action == "add" else "a thumbprint"
        raise BadUsage(f"{action} takes {wanted}. See `drivebridge trust --help`.")
    try:
        if action == "list":
            _list(settings, config.name, pki)
        elif action == "renew":
            _renew(settings, config.name, pki)
        else:
            {"accept": _accept, "remove": _remove, "add": _add}[action](pki, which)
    except BrokenPipeError:
        raise  # of standard output, which `main` deals with
    except OSError as error:
        raise CannotRun(
            f"Can't use {error.filename}: {error.strerror}. Run this as the bridge's own user."
        ) from None
    return 0


def _describe(certificate: Certificate) -> str:
    # Anyone can send a certificate, so its texts are escaped.
    uri = application_uri(certificate) or ""
    return (
        f"{thumbprint(certificate)}  until {certificate.not_valid_after_utc.date()}  "
        f"{shown(common_name(certificate))}  "
        f"{'authority' if is_authority(certificate) else shown(uri)}"
    )


def _list(settings: OpcUaSettings, bridge: str, pki: Pki) -> None:
    now, trusted = datetime.now(UTC), TrustList.read(pki.trusted)
    complaints = list(trusted.warnings(now))
    print("Own:")
    if settings.certificate_file or pki.certificate_file.exists():
        identity = settings.identity(bridge, pki)
        print(f"  {_describe(identity.certificate)}")
        complaints += identity.warnings(settings.advertised_host, now)
    else:
        print("  none yet; it is made at the first start")
    rejected = [each for _, each in TrustList.read(pki.rejected).certificates]
    for title, certificates in (
        ("Trusted:", [each for _, each in trusted.certificates]),
        ("Rejected:", [each for each in rejected if not trusted.trusts(each)]),
    ):
        print(title, *(f"  {_describe(each)}" for each in certificates), sep="\n")
        if not certificates:
            print("  none")
    for path, revocations in trusted.revocations:
        print(f"Revocation list {path.name}: {len(revocations)} revoked")
    for warning in complaints:
        print(warning, file=sys.stderr)


def _find(prefix: str, *folders: Path) -> tuple[Certificate, list[Path]]:
    """The one certificate with such a thumbprint, and the files that hold it."""
    digits = "".join(prefix.lower().replace(":", " ").split())
    if len(digits) < _MIN_DIGITS:
        raise BadUsage(f"Give at least {_MIN_DIGITS} digits of the thumbprint.")
    known = [pair for folder in folders for pair in TrustList.read(folder).certificates]
    found = {each for _, each in known if thumbprint(each).startswith(digits)}
    if len(found) != 1:
        where = " or ".join(folder.name for folder in folders)
        advice = "Give more digits." if found else "`drivebridge trust CONFIG` lists them."
        count = "More than one" if found else "No"
        raise BadUsage(f"{count} {where} certificate begins with {shown(prefix)}. {advice}")
    certificate = found.pop()
    files = [path for path, each in known if each == certificate]
    for path, each in known:
        if path in files and each != certificate:
            raise BadUsage(f"{path} holds other certificates too. Edit or delete it by hand.")
    return certificate, files


def _accept(pki: Pki, prefix: str) -> None:
    certificate, files = _find(prefix, pki.rejected)
    save_certificate(pki.trusted, certificate)
    for file in files:
        file.unlink(missing_ok=True)
    print(f"Trusted {_describe(certificate)}")


def _remove(pki: Pki, prefix: str) -> None:
    certificate, files = _find(prefix, pki.trusted, pki.rejected)
    for file in files:
        file.unlink(missing_ok=True)
    print(f"Removed {_describe(certificate)}")
    if TrustList.read(pki.trusted).trusts(certificate):
        print("A trusted authority issued it, so it can connect until that one revokes it.")


def _add(pki: Pki, name: str) -> None:
    try:
        lines = {each: _describe(each) for each in certificates_in(Path(name).read_bytes())}
    except OSError as error:
        raise BadUsage(f"Can't read {name}: {error.strerror}.") from None
    except UNREADABLE:
        raise BadUsage(
            f"{name} is not a DER or PEM certificate. If it is a revocation list, copy it to "
            f"{pki.trusted} with a name that ends in .crl."
        ) from None
    for certificate, line in lines.items():
        save_certificate(pki.trusted, certificate)
        print(f"Trusted {line}")


def _renew(settings: OpcUaSettings, bridge: str, pki: Pki) -> None:
    if settings.certificate_file:
        raise BadUsage(f"The server uses {settings.certificate_file}. Replace that file instead.")
    if pki.own.exists():
        print(f"The old certificate and key are in {pki.retire()}.")
    print(f"Made {_describe(settings.identity(bridge, pki).certificate)}")
    print("It is used from the next start. Every client must then trust it again.")
