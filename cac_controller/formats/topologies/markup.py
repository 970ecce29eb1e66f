"""Parses XML, dropping namespaces and refusing entities and deep nesting."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from cac_controller.formats.documents import DEEPEST
from cac_controller.model.errors import InvalidInput


def parse_xml(text: str) -> Element:
    """Return the root. The text is decoded already, so its declared encoding no longer applies."""
    depth, elements = 0, list[Element]()
    source = io.StringIO(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    try:
        for event, element in iterparse(source, events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > DEEPEST:
                raise InvalidInput("is nested too deeply")
            element.tag = element.tag.rpartition("}")[2]
            elements = elements or [element]
    except DefusedXmlException:
        raise InvalidInput("declares XML entities, which are not allowed") from None
    except ParseError as error:
        raise InvalidInput(f"is not valid XML: {error}") from None
    return elements[0]
