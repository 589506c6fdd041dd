"""The wide profile: a coded payload on on-off masks (docs/wide.md, docs/wide-format.md)."""
