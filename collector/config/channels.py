"""The config of a channel, and the defaults that all channels share."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator, model_validator

from ...probes.settings import Settings
from ...probes.sources import default_name, parse_source
from ...probes.transport import Source
from ...quality.coefficients import Coefficients
from ...quality.errors import UsageError
from ...quality.record import ContentClass, Depth, Display
from .fields import FilePath, Seconds, Section

MAX_NAME_LENGTH = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


def _plain_text(text: str) -> str:
    if not text.strip() or len(text) > MAX_NAME_LENGTH or _CONTROL.search(text):
        raise ValueError(
            f"needs 1 to {MAX_NAME_LENGTH} characters, on one line and without control characters"
        )
    return text.strip()


def _check_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name) or _CONTROL.search(value.get_secret_value()):
            raise ValueError("needs names without spaces or colons, and values on one line")
    return headers


def parse_headers(lines: Iterable[str]) -> dict[str, str]:
    """From `Name: value`, as on a command line."""
    headers: dict[str, str] = {}
    for line in lines:
        name, colon, value = line.partition(":")
        if not colon or not _HEADER_NAME.fullmatch(name) or _CONTROL.search(value):
            raise UsageError("write a header as 'Name: value', on one line")
        headers[name] = value.strip()
    return headers


def _renditions(value: Any) -> Any:
    return [value] if isinstance(value, str) and value not in ("best", "all") else value


Name = Annotated[str, AfterValidator(_plain_text)]
Labels = Annotated[dict[Name, Name], Field(max_length=32)]
Headers = Annotated[dict[str, SecretStr], AfterValidator(_check_headers)]
Renditions = Annotated[
    Literal["best", "all"] | tuple[Name, ...],
    BeforeValidator(_renditions, json_schema_input_type=str | list[str]),
]


class ChannelOptions(Section):
    """What can be set for one channel, and under `defaults` for all."""

    display: Display | Literal["auto"] = Field(default="auto", description="The screen that mos is for.")
    depth: Depth | Literal["auto"] = Field(default="auto", description="How much of the stream is decoded.")
    window: Seconds = Field(default=30.0, ge=1, le=3600, description="The span of the rolling scores.")
    coefficients: str = Field(
        default="fitted", description="A shipped set, or a file from `gopwatch calibrate`."
    )
    content_class: ContentClass | None = Field(default=None, description="Overrides the classifier.")
    renditions: Renditions = Field(
        default="best", description="Of an HLS ladder: best, all, or names like 720p."
    )
    expected: bool | None = Field(
        default=None, description="Whether its end is an outage. By default, if it is live."
    )
    labels: Labels = Field(default_factory=dict, description="For filters, rules and SLA groups.")
    node: Labels = Field(default_factory=dict, description="On a cluster: the labels its node must have.")
    rtsp_transport: Literal["tcp", "udp"] = Field(default="tcp", description="udp shows the packet loss.")
    verify_tls: bool = Field(default=True, description="Whether to check certificates.")
    ca_file: FilePath | None = Field(
        default=None, description="Certificates to trust in place of the system's."
    )
    timeout: Seconds = Field(default=10.0, ge=0.5, le=300, description="For connecting, and for each reply.")
    fps: float = Field(default=25.0, gt=0, le=1000, description="Of a raw stream that has no timing.")
    mpeg_index: bool | None = Field(
        default=None, description="Add the no-reference MPEG index to records. By default, for MPEG-2."
    )

    def with_defaults(self, defaults: "ChannelOptions") -> Self:
        inherited = {key: getattr(defaults, key) for key in defaults.model_fields_set - self.model_fields_set}
        return self.model_copy(update=inherited | {"labels": defaults.labels | self.labels})

    def settings(self, coefficients: Coefficients, *, thumbnails: bool = False) -> Settings:
        return Settings(
            coefficients=coefficients,
            depth=self.depth,
            display=self.display,
            window_s=self.window,
            content_class=self.content_class,
            assumed_fps=self.fps,
            thumbnails=thumbnails,
            mpeg_index=self.mpeg_index,
        )


class ChannelConfig(ChannelOptions):
    name: Name | None = Field(default=None, description="By default taken from the address.")
    url: SecretStr = Field(description="A stream URL, an .sdp file or a media file.")
    username: SecretStr | None = None
    password: SecretStr | None = None
    token: SecretStr | None = Field(default=None, description="Sent as a Bearer token.")
    headers: Headers = Field(default_factory=dict, description="Sent to the URL's own host only.")
    cookies: Headers = Field(default_factory=dict, description="Sent to the URL's own host only.")
    program: int | None = Field(default=None, ge=1, le=65535, description="Of an MPEG-TS with several.")
    reference: Name | None = Field(default=None, description="The channel that this one is made from.")
    spot_check: Seconds | None = Field(
        default=None, ge=5, description="How often a few frames are compared with the reference's."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_bare_url(cls, value: Any) -> Any:
        return {"url": value} if isinstance(value, str) else value

    @field_validator("url")
    @classmethod
    def _usable(cls, url: SecretStr) -> SecretStr:
        try:
            parse_source(url.get_secret_value())
        except UsageError as error:
            raise ValueError(str(error)) from None
        return url

    @property
    def channel(self) -> str:
        return self.name or default_name(self.source())

    def source(self, *, allow_files: bool = True) -> Source:
        return parse_source(
            self.url.get_secret_value(),
            allow_files=allow_files,
            username=_reveal(self.username),
            password=_reveal(self.password),
            token=_reveal(self.token),
            headers={name: value.get_secret_value() for name, value in self.headers.items()},
            cookies={name: value.get_secret_value() for name, value in self.cookies.items()},
            renditions=self.renditions,
            rtsp_transport=self.rtsp_transport,
            verify_tls=self.verify_tls,
            ca_file=str(self.ca_file) if self.ca_file else None,
            program=self.program,
            timeout_s=self.timeout,
        )


def _reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None
