"""Reaching servers: addresses, secrets and TLS. No message made here holds a secret."""

import ipaddress
import json
import os
import ssl
import sys
from importlib import import_module
from typing import Any
from urllib.parse import SplitResult, urlsplit

from cgad.core import notes
from cgad.errors import CgadError, ConfigError
from cgad.monitor.config import Broker, Connection

TIMEOUT = 30.0
"""Seconds for which a server may be silent."""
MAX_ANSWER = 100_000_000
"""Bytes. Parsed, such an answer takes about a gigabyte."""


class Unavailable(CgadError):
    """A server or a file cannot be reached for now."""


class Refused(Unavailable):
    """A server turns the request down, which points at the configuration."""


class TooLarge(Unavailable):
    """A smaller request may do."""


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ConfigError(f"This needs {name}: pip install 'cgad[monitor]'.") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _from_environment(name: str) -> str:
    if not (value := os.environ.get(name, "").strip()):
        # The name is left out, in case it is the secret itself, written there by mistake.
        raise ConfigError("A variable that token_env or url_env names is not in the environment.")
    return value


class Endpoint:
    """A checked ``Connection``. ``schemes`` are the plain one and the one with TLS."""

    def __init__(self, config: Connection, what: str, schemes: tuple[str, str]) -> None:
        self._config = config
        try:
            self.url = self._checked(config.url or _from_environment(config.url_env or ""), schemes)
            self.host = self.url.hostname or ""
            self.tls = self._context() if self.url.scheme == schemes[1] else None
            if self.tls is None and (config.ca_file or config.cert_file):
                raise ConfigError(f"Certificates need a URL that begins with {schemes[1]}://.")
            secret = self.secret()
        except ConfigError as error:
            raise ConfigError(f"For {what}: {error}") from None
        self.name = f"{what} at {self.url.netloc}"
        """For messages. It lacks the path, which is the secret of many webhooks."""
        if secret and self.tls is None and not is_loopback(self.host):
            notes.note(f"The token for {self.name} is sent unencrypted. Use {schemes[1]}://.")

    @staticmethod
    def _checked(text: str, schemes: tuple[str, str]) -> SplitResult:
        try:
            url = urlsplit(text)
            sound = url.scheme in schemes and url.hostname and url.port != 0 and text.isprintable()
        except ValueError:
            sound = False
        if not sound:
            raise ConfigError(f"Write the URL as {schemes[0]}://HOST:PORT or {schemes[1]}://HOST.")
        if "@" in url.netloc:
            raise ConfigError(
                "The URL holds a user or a password. Give the user's name by itself, and the "
                "password in the environment or in a file."
            )
        return url

    def _context(self) -> ssl.SSLContext:
        config = self._config
        try:
            context = ssl.create_default_context(cafile=config.ca_file)
            if config.cert_file:
                context.load_cert_chain(config.cert_file, config.key_file, password="")
        except OSError as error:
            files = notes.listing(filter(None, [config.ca_file, config.cert_file, config.key_file]))
            raise ConfigError(f"Cannot use the certificates in {files}: {error}.") from None
        return context

    def secret(self) -> str | None:
        config = self._config
        if config.token_file is None:
            secret = _from_environment(config.token_env) if config.token_env else None
        else:
            try:
                with config.token_file.open(encoding="utf-8", errors="replace") as file:
                    secret = file.read(2**16).strip()
            except OSError as error:
                # Without its name, which may likewise be the secret itself.
                raise ConfigError(f"Cannot read the token's file: {error.strerror}.") from None
        if secret is None or (
            secret and secret.isprintable() and (config.username or secret.isascii())
        ):
            return secret
        raise ConfigError("The token must be one line of text.")

    def scrubbed(self, text: object) -> str:
        """What a server or a library said, cut short and without the secrets."""
        said = str(text)
        hidden = [self.url.path.strip("/"), self.url.query] * (self._config.url_env is not None)
        for secret in filter(None, [self.secret(), *hidden]):
            said = said.replace(secret, "***")
        return " ".join(said.split())[:300].rstrip(".")


class HttpClient:
    """Follows no redirect, which could take the token to another host."""

    def __init__(self, config: Connection, what: str) -> None:
        self.endpoint = Endpoint(config, what, ("http", "https"))
        self._username, self._httpx = config.username, library("httpx")
        self._client = self._httpx.Client(
            verify=self.endpoint.tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            timeout=TIMEOUT,
            trust_env=not is_loopback(self.endpoint.host),  # A proxy has another loopback.
        )

    def post(
        self, path: str = "", most: int = MAX_ANSWER, **request: Any
    ) -> tuple[int, bytes | None]:
        """The status and the body; None for a body of over ``most`` bytes."""
        endpoint, url = self.endpoint, self.endpoint.url
        url = url._replace(path=url.path.rstrip("/") + path) if path else url
        try:
            secret = endpoint.secret()
        except ConfigError as error:
            raise Refused(f"For {endpoint.name}: {error}") from None
        if self._username:
            request["auth"] = self._username, secret or ""
        elif secret:
            request["headers"] = {**request.get("headers", {}), "Authorization": f"Bearer {secret}"}
        try:
            with self._client.stream("POST", url.geturl(), **request) as answer:
                body = bytearray()
                for chunk in answer.iter_bytes():
                    body += chunk
                    if len(body) > most:
                        return answer.status_code, None
                return answer.status_code, bytes(body)
        except (self._httpx.HTTPError, self._httpx.InvalidURL) as error:
            reason = endpoint.scrubbed(error) or type(error).__name__
            raise unreachable(endpoint, reason) from None

    def close(self) -> None:
        self._client.close()


def unreachable(endpoint: Endpoint, reason: str) -> Unavailable:
    if "CERTIFICATE_VERIFY_FAILED" in reason:
        return Refused(f"Cannot trust {endpoint.name}: {reason}. Give its authority's certificate.")
    return Unavailable(f"Cannot reach {endpoint.name}: {reason}.")


def json_object(body: bytes) -> dict[str, Any]:
    """The object in a body, or an empty one."""
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


class MqttClient:
    """A paho client with a thread of its own, which connects again whenever it has to.

    ``problem`` says why it is not connected. With a ``session``, the broker keeps the
    subscriptions and the messages that are not acknowledged yet.
    """

    def __init__(self, config: Broker, what: str, client_id: str, session: bool) -> None:
        self.endpoint = Endpoint(config, what, ("mqtt", "mqtts"))
        self._config, self._session = config, session
        self._mqtt = mqtt = library("paho.mqtt.client")
        self._modern = config.protocol == "5"
        self.paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self._modern else not session,
            protocol=mqtt.MQTTv5 if self._modern else mqtt.MQTTv311,
            manual_ack=True,
        )
        self.problem: Unavailable | None = Unavailable(
            f"Not yet connected to {self.endpoint.name}."
        )
        self.tried = False
        """Whether the first attempt to connect is over."""
        if self.endpoint.tls:
            self.paho.tls_set_context(self.endpoint.tls)
        self.paho.reconnect_delay_set(1, 15)
        self.paho.on_pre_connect = self._log_in
        self.paho.on_connect = self._connected
        self.paho.on_connect_fail = self._failed
        self.paho.on_disconnect = self._disconnected

    def start(self, receive: int = 20, packet: int = 2**20) -> None:
        """Under MQTT 5 the broker sends ``receive`` messages ahead, and none over ``packet``."""
        options: dict[str, Any] = {}
        if self._modern:
            wishes = self._mqtt.Properties(self._mqtt.PacketTypes.CONNECT)
            wishes.SessionExpiryInterval = (2**32 - 1) * self._session
            wishes.ReceiveMaximum, wishes.MaximumPacketSize = receive, packet
            options = {"clean_start": not self._session, "properties": wishes}
        port = self.endpoint.url.port or (8883 if self.endpoint.tls else 1883)
        self.paho.connect_async(self.endpoint.host, port, keepalive=int(TIMEOUT), **options)
        self.paho.loop_start()

    def on_session(self, resumed: bool) -> None:
        """Called in the client's thread with each connection."""

    def _log_in(self, *_: Any) -> None:
        try:
            secret = self.endpoint.secret()
        except ConfigError:
            return  # Perhaps it is being rotated, so the last one is tried.
        if self._config.username or secret:
            self.paho.username_pw_set(self._config.username or "", secret)

    def _connected(self, client: Any, data: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            kind = Unavailable if str(reason) in ("Server unavailable", "Server busy") else Refused
            self.problem = kind(f"Turned away by {self.endpoint.name}: {reason}.")
        else:
            self.problem = None
            self.on_session(flags.session_present)
        self.tried = True

    def _failed(self, *_: Any) -> None:
        # paho calls this while it handles the error, and does not hand the error over.
        self.problem, self.tried = unreachable(self.endpoint, str(sys.exception())), True

    def _disconnected(self, *_: Any) -> None:
        if not isinstance(self.problem, Refused):
            self.problem = Unavailable(f"The connection to {self.endpoint.name} is lost.")
        self.tried = True

    def close(self) -> None:
        self.paho.disconnect()
        self.paho.loop_stop()
