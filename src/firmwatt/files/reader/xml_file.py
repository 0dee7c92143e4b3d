"""XML, parsed without its entities."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from firmwatt.model.errors import InputError


def parse_xml(text: str) -> Element:
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise InputError("The XML declares entities, which are never expanded. Downloads have none.") from None
    except ParseError as error:
        raise InputError(f"The XML is broken ({error}). Download it again.") from None


def text_in(element: Element, name: str) -> str:
    """Of the first element of that name at any depth, in any namespace."""
    return element.findtext(f".//{{*}}{name}", "").strip()
