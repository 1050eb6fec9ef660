"""Apprise, which is an extra, and is imported only for a receiver that needs it."""

import logging
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apprise import Apprise


def open_apprise(url: str) -> "Apprise":
    """Raises ValueError."""
    try:
        import apprise
    except ImportError:
        raise ValueError("this type needs the `apprise` extra, as in pip install '.[apprise]'") from None
    # Its messages quote tokens and addresses.
    logging.getLogger("apprise").propagate = False
    services = apprise.Apprise(asset=apprise.AppriseAsset(app_id="ratejump", app_desc="ratejump"))
    if not services.add(url) or len(services) != 1:
        raise ValueError("expected one URL that Apprise knows, such as mailtos://... or tgram://...")
    return services


def check_apprise_url(url: str) -> str:
    open_apprise(url)
    return url
