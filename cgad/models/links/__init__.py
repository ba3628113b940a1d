"""Broken links (Meli): each link's coefficient followed online, against its normal one."""

from cgad.models.links.model import LinksModel

__all__ = ["LinksModel"]
