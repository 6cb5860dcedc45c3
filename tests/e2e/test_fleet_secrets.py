"""NATS's own ways of keeping strangers out, and that no secret is shown or stored."""

from __future__ import annotations

import base64
import binascii
import json
from collections.abc import Mapping
from pathlib import Path

import pytest

from fleet_lab import Nats, start_node
from harness import CLEAN, ERROR, HLCTRACE, Json, Lab, Word, run
from nats_relay import Relay

pytestmark = pytest.mark.privileged

SECRET = "tangerine"
PKCS8_ED25519 = bytes.fromhex("302e020100300506032b657004220420")
NEVER = ["-e", "any(slot < 0)", "--epsilon", "0"]


def works_discreetly(lab: Lab, url: str, env: Mapping[str, str], secret: str = SECRET) -> None:
    """Records, monitors, works and dumps, and looks for the secret wherever it could have got to."""
    node = start_node(lab)
    commands: list[list[Word]] = [["-p", node.pid, "--no-messages", "-o", url, "--spool", lab.folder],
                                  ["monitor", url, "--hosts", 1, "--distribute", *NEVER], ["worker", url]]
    recorder, monitor, worker = children = [lab.start(HLCTRACE, *words, env=env) for words in commands]
    for child, line in zip(children, ("attached", "monitoring", "working for")):
        child.await_line(f"hlctrace: {line}")
    seen = [Path(f"/proc/{child.pid}/cmdline").read_text() for child in children]
    node.ask("slot 4242")
    outcomes = [recorder.stop(), monitor.wait(), worker.stop(), run(HLCTRACE, "dump", url, env=env)]
    assert '"slot":4242' in outcomes[-1].stdout
    seen += [outcome.expect(CLEAN).stdout + outcome.stderr for outcome in outcomes]
    stored = [path.read_bytes().decode("latin-1") for path in (lab.folder / "store").rglob("*") if path.is_file()]
    assert any("HLCT" in text for text in stored) and not any(secret in text for text in seen + stored)


def refusal(*words: Word, env: Mapping[str, str] | None = None) -> str:
    outcome = run(HLCTRACE, *words, env=env).expect(ERROR)
    assert SECRET not in outcome.stdout + outcome.stderr
    return outcome.stderr


def test_a_password_in_the_url(lab: Lab) -> None:
    nats = Nats(lab, "--user", "ops", "--pass", f"{SECRET}@/: 1")
    works_discreetly(lab, nats.url(f"ops:{SECRET}@/:%201"), {})
    assert "refused the credentials" in refusal("monitor", nats.url(f"ops:{SECRET}"))
    assert "NATS_USER" in refusal("monitor", nats.url())
    right = {"NATS_USER": "ops", "NATS_PASSWORD": f"{SECRET}@/: 1"}
    run(HLCTRACE, "check", nats.url(), *NEVER, env=right).expect(CLEAN)


def test_a_token_in_the_environment(lab: Lab) -> None:
    nats = Nats(lab, "--auth", SECRET)
    works_discreetly(lab, nats.url(), {"NATS_TOKEN": SECRET})
    assert "refused the credentials" in refusal("worker", nats.url(f"{SECRET}2"))
    run(HLCTRACE, "check", nats.url(SECRET), *NEVER).expect(CLEAN)


def test_no_complaint_repeats_a_secret(lab: Lab) -> None:
    nats = Nats(lab)
    url = nats.url(f"ops:{SECRET}")
    nats.kill()
    commands: list[list[Word]] = [
        ["monitor", url], ["monitor", f"{url}/more"], ["monitor", url, url], ["monitor", "x" + url], [url],
        ["monitor", f"nats://ops:{SECRET}/drill"], ["monitor", "-", "--queue", "x" + url, *NEVER], ["worker", url],
        ["check", url, *NEVER], ["-p", start_node(lab).pid, url], ["sim", "ring", "-o", url]]
    for words in commands:
        refusal(*words)
    assert "NATS_CREDS" in refusal("monitor", url, env={"NATS_CREDS": SECRET})


def certify(folder: Path, name: str, signer: str | None = None) -> None:
    signing: list[Word] = ["-CA", folder / f"{signer}.pem", "-CAkey", folder / f"{signer}.key"] if signer else []
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", 2,
        "-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name}", *signing,
        "-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem").expect(0)


def test_tls_with_client_certificates(lab: Lab) -> None:
    folder = lab.folder
    for name, signer in (("ca", None), ("other", None), ("localhost", "ca"), ("client", "ca")):
        certify(folder, name, signer)
    nats = Nats(lab, "--tlsverify", "--tlscacert", folder / "ca.pem", "--tlscert", folder / "localhost.pem",
                "--tlskey", folder / "localhost.key")
    url = f"tls://localhost:{nats.port}/drill"
    env = {"NATS_CA": f"{folder}/ca.pem", "NATS_CERT": f"{folder}/client.pem", "NATS_KEY": f"{folder}/client.key"}
    works_discreetly(lab, url, env, (folder / "client.key").read_text().splitlines()[2])
    assert "NATS_CA" in refusal("dump", url, env={**env, "NATS_CA": f"{folder}/other.pem"})
    assert "mismatch" in refusal("dump", url.replace("localhost", "127.0.0.1"), env=env)
    assert "cannot connect" in refusal("dump", url, env={"NATS_CA": env["NATS_CA"]})
    assert "both NATS_CERT and NATS_KEY" in refusal("dump", url, env={**env, "NATS_KEY": ""})


def test_tls_never_falls_back_to_plain_text(lab: Lab) -> None:
    assert "the server has none" in refusal("monitor", Nats(lab).url(SECRET).replace("nats:", "tls:"))


class Nkey:
    """An Ed25519 key in NATS's spelling, which signs its JSON Web Tokens."""

    def __init__(self, folder: Path, letter: str, number: int) -> None:
        self.path = folder / f"{number}.key"
        self.path.write_bytes(PKCS8_ED25519 + bytes([number]) * 32)
        run("openssl", "pkey", "-in", self.path, "-pubout", "-outform", "DER", "-out", f"{self.path}.pub").expect(0)
        kind = (ord(letter) - ord("A")) << 3
        self.public = self._spell(bytes([kind]) + Path(f"{self.path}.pub").read_bytes()[-32:])
        self.seed = self._spell(bytes([18 << 3 | kind >> 5, (kind & 31) << 3]) + self.path.read_bytes()[-32:])

    @staticmethod
    def _spell(raw: bytes) -> str:
        return base64.b32encode(raw + binascii.crc_hqx(raw, 0).to_bytes(2, "little")).decode().rstrip("=")

    def issue(self, subject: Nkey, claims: Json) -> str:
        def encode(raw: bytes) -> str:
            return base64.urlsafe_b64encode(raw).decode().rstrip("=")
        body = {"iss": self.public, "sub": subject.public, "iat": 1, "nats": {**claims, "version": 2}}
        text = ".".join(encode(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
        return f"{text}.{encode(self.sign(text))}"

    def sign(self, text: str) -> bytes:
        message, signature = self.path.with_suffix(".in"), self.path.with_suffix(".sig")
        message.write_text(text)
        run("openssl", "pkeyutl", "-sign", "-rawin", "-inkey", self.path, "-in", message, "-out", signature).expect(0)
        return signature.read_bytes()


def serve_one_user(lab: Lab) -> tuple[Nats, Nkey, dict[str, str]]:
    """A server that knows one user, and the environment that names that user's credentials file."""
    operator, system, account, user = (Nkey(lab.folder, letter, number) for number, letter in enumerate("OAAU"))
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = {**unlimited, **dict.fromkeys(("conn", "mem_storage", "disk_storage", "streams", "consumer"), -1)}
    (lab.folder / "operator.jwt").write_text(operator.issue(operator, {"type": "operator"}))
    (lab.folder / "server.conf").write_text(f"""
        operator: "{lab.folder}/operator.jwt", system_account: {system.public}, resolver: MEMORY
        resolver_preload: {{
            {system.public}: "{operator.issue(system, {"type": "account"})}"
            {account.public}: "{operator.issue(account, {"type": "account", "limits": limits})}"
        }}\n""")
    (lab.folder / "user.creds").write_text("".join(
        f"-----BEGIN {title}-----\n{text}\n------END {title}------\n\n" for title, text in
        (("NATS USER JWT", account.issue(user, {"type": "user", **unlimited})), ("USER NKEY SEED", user.seed))))
    return Nats(lab, "--config", lab.folder / "server.conf"), user, {"NATS_CREDS": f"{lab.folder}/user.creds"}


def test_a_credentials_file(lab: Lab) -> None:
    nats, user, env = serve_one_user(lab)
    works_discreetly(lab, nats.url(), env, user.seed)
    assert "NATS_CREDS" in refusal("dump", nats.url())
    (lab.folder / "user.creds").write_text(SECRET)
    assert "does not hold a user's JWT and seed" in refusal("dump", nats.url(), env=env)


def test_a_nonce_whose_signature_starts_with_zero_is_no_refusal(lab: Lab) -> None:
    nats, user, env = serve_one_user(lab)
    nonce = "nonce-310"
    assert user.sign(nonce)[0] == 0
    with Relay(nats, nonces=[nonce] * 2) as relay:
        assert "nothing has been recorded" in refusal("dump", relay.url, env=env)
        assert not relay.nonces
