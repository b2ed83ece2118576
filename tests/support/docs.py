"""The examples in the manual, so that tests can run them."""

import re

from tests.support.servers import ROOT


def blocks(page, language):
    """The fenced blocks of that language in a page such as ``docs/rules.md``, in order."""
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def block(page, language, containing):
    """The one block that holds this text."""
    (found,) = (text for text in blocks(page, language) if containing in text)
    return found
