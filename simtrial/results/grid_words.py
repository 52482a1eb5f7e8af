"""A grid's keys and values, as they read in a sentence."""

import re

from simtrial.results.wording import listing

# A variant's name is its settings, with commas between them. A formula's own comparisons are none.
_SETTING = re.compile(r'(?:^|, )([\w".-]+(?: [\w".-]+)*) ?=(?!=) ?')
_TABLES = re.compile(r"^(operations\.sites\.0|operations|parameters|population(\.covariates)?|policies)\.")
_NOUNS = {"count": "sites", "costs.screening": "price of a screening", "costs.patient": "price of a patient"}
_PHRASES = {
    r"operations\.sites\.0\.count": "{} sites",
    r"patients": "{} patients",
    r"policies\..+\.screen_ratio": "{} screened for each offer",
    r"policies\..+\.by_lot": "a share of {} offered by lot",
}


def key_in_words(key: str) -> str:
    if key.startswith("parameters."):
        return key.removeprefix("parameters.")
    short = _TABLES.sub("", key)
    return _NOUNS.get(short) or re.sub(r"[._]", " ", short)


def variant_in_words(name: str) -> str:
    """For example, "15 sites and consent = 0.5". It follows the word "with"."""
    start, *parts = _SETTING.split(name)
    if start or not parts:
        return name
    return listing([_setting(key, value) for key, value in zip(parts[::2], parts[1::2], strict=True)])


def _setting(key: str, value: str) -> str:
    for pattern, phrase in _PHRASES.items():
        if re.fullmatch(pattern, key):
            return phrase.format(value).replace("1 sites", "1 site") if value == "1" else phrase.format(value)
    return f"{key_in_words(key) if '.' in key else key} = {value}"
