"""The ways to write one UUID."""


def spellings(canonical):
    """Each of these is `canonical` to Python's parser, and so to LangGraph."""
    bare = canonical.replace("-", "")
    found = [
        bare,
        canonical.upper(),
        f"{{{canonical}}}",
        f"urn:uuid:{canonical}",
        "-".join(bare),
        f"{bare[:7]}urn:{bare[7:]}",
        canonical.translate({ord("0") + digit: 0xFF10 + digit for digit in range(10)}),
    ]
    return found + ([f"+{bare[1:]}", f"{bare[1:9]}_{bare[9:]}"] if bare[0] == "0" else [])
