"""Fills the templates. Every value is escaped, unless it is one of our own pictures."""

from functools import partial
from typing import Any

import jinja2
from markupsafe import Markup

from cac_controller.model.calls import format_rates
from cac_controller.model.units import format_duration, format_profit, format_rate
from cac_controller.report import colours
from cac_controller.report.reasons import meaning_of
from cac_controller.web import wording
from cac_controller.web.visits import Shown, Visit
from cac_controller.web.windows import SPANS

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(
    colour=colours.colour,
    legend=Markup(colours.legend()),
    rates=format_rates,
    counted=wording.counted,
    ends_of=wording.ends,
    meaning_of=meaning_of,
    spans=SPANS,
    zip=zip,
)
_TEMPLATES.filters.update(
    rate=format_rate,
    duration=format_duration,
    profit=format_profit,
    number="{:,}".format,
    percent="{:.0%}".format,
    gap=wording.gap,
    route=" → ".join,
)
_WITH_TIMES = wording.when, wording.during, wording.within, wording.typed


def render(shown: Shown, visit: Visit | None, path: str) -> str:
    """Return a template's HTML. Without a visit, the page says nothing of any network."""
    common: dict[str, Any] = {"visit": visit, "path": path}
    if visit:
        common |= {function.__name__: partial(function, visit) for function in _WITH_TIMES}
    return _TEMPLATES.get_template(shown.template).render(common | shown.values)
