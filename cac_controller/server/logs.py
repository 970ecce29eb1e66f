"""Where `cac edge` still looks for `cac_controller.logs`."""

from cac_controller.logs import configure_logs as configure_logs
