"""The options of `cac serve`. Each is also read from a variable: `listen` from CAC_LISTEN."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.model.addresses import is_loopback, split_address
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import parse_duration

_DEFAULT = OperatorLimits()

SHORTEST_JUMP = 3600
"""Under a lower limit on jumps of the clock, an ordinary restart could count as one."""


def _address(value: str) -> str:
    split_address(value)
    return value


Address = Annotated[str, AfterValidator(_address)]
Seconds = Annotated[
    int, BeforeValidator(lambda value: int(parse_duration(value))), Field(gt=0, lt=2**38)
]


def _jump(value: object) -> int:
    seconds = parse_duration(value)
    if seconds and seconds < SHORTEST_JUMP:
        raise ValueError("must be 0, or at least 1h")
    return int(seconds)


Jump = Annotated[int, BeforeValidator(_jump), Field(lt=2**38)]


class ServerSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CAC_", env_ignore_empty=True, frozen=True)

    listen: Address = "127.0.0.1:50051"
    metrics_listen: Address = "127.0.0.1:9464"
    health_listen: Address | None = None
    database: str = "cac.db"
    horizon: Seconds = _DEFAULT.horizon
    retention: Seconds = _DEFAULT.retention
    keep_ended: Seconds | None = None
    max_clock_jump: Jump = _DEFAULT.clock_jump
    recovery: bool = _DEFAULT.recovery
    max_pending: int = Field(_DEFAULT.pending, gt=0)
    max_pending_per_tenant: int = Field(_DEFAULT.pending_per_tenant, gt=0)
    max_standing: int = Field(_DEFAULT.standing, gt=0)
    max_standing_per_tenant: int = Field(_DEFAULT.standing_per_tenant, gt=0)
    max_alternatives: int = Field(_DEFAULT.alternatives, gt=0)
    max_alternatives_per_tenant: int = Field(_DEFAULT.alternatives_per_tenant, gt=0)
    max_rate: float = Field(1000, gt=0)
    max_watchers: int = Field(256, gt=0)
    metrics_resources: int = Field(500, ge=0)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    access_file: Path | None = None
    insecure: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @classmethod
    def from_flags(cls, **flags: Any) -> Self:
        """Read the options. A flag that is not None overrides its variable."""
        try:
            settings = cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            place = f"--{name.replace('_', '-')} (CAC_{name.upper()})"
            raise InvalidInput(fault["msg"].removeprefix("Value error, "), place) from None
        if bool(settings.tls_cert) != bool(settings.tls_key) or (
            settings.tls_client_ca and not settings.tls_cert
        ):
            raise InvalidInput("TLS needs both --tls-cert and --tls-key")
        secured = settings.tls_cert and settings.access_file
        if not (secured or settings.insecure or is_loopback(settings.listen)):
            cause = (
                "beyond loopback it needs --tls-cert, --tls-key and --access-file, or "
                "else --insecure"
            )
            raise InvalidInput(cause, "--listen")
        return settings

    @property
    def limits(self) -> OperatorLimits:
        return OperatorLimits(
            self.horizon,
            self.retention,
            self.keep_ended,
            self.max_pending,
            self.max_pending_per_tenant,
            self.max_standing,
            self.max_standing_per_tenant,
            self.max_alternatives,
            self.max_alternatives_per_tenant,
            self.recovery,
            self.max_clock_jump,
        )
