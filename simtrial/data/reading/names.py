"""Guess from a column's name what it holds. A name can raise a doubt, but never decides a result."""

import re

_PERSON = (
    r"(u|unique |study )?(subj(ect)?|sub|pat(ient)?|pt|participant|person|record|case|volunteer|proband)"
)
_NUMBER = r"(id|identifier|no|nr|num|number|nummer|code|name)"
_PLACE = (
    r"(site|cent(er|re|ro)|(pr(ü|ue)f|studien)?zentrum|clinic|klinik|h[oô]s?pital|inst(itution)?|country|region"
    r"|cluster|practice)"
)

PATIENT = re.compile(rf"^({_PERSON}(en)? ?{_NUMBER}?|(p|s|u|study ?|rand\w* ?)?id( ?num)?|mrn)$")
PLACE_CODE = re.compile(rf"^{_PLACE} ?{_NUMBER}?$")
STRATUM = re.compile(
    r"\b(e?strat\w*|stage|stadium|stade|e?stadio|[ck]ohorte?|(ph|f)ase|p[eé]riod[eo]?|wave|amendment)\b"
    rf"|\b{_PLACE}({_NUMBER}|gr)?\b"
)
TIME = re.compile(
    r"time|surv|\b(t|days?|weeks?|months?|years?|yrs|dur(ation)?|tt[efpr]|os|[pder]fs)\b|^(follow ?up|fu)$"
    r"|zeit|dauer|\b(tage|monate|temps|ti?empo|jours|mois|dur[ée]e|d[ií]as|meses)\b"
)
_NUMBERED_VISIT = re.compile(
    r"(?<![a-z])(t|day|week|month|year)[ _.-]?\d+|\d+[ _.-]?(day|week|month|year|yr)s?", re.IGNORECASE
)
CENSORING = re.compile(r"\b(os|[pder]fs)?[cz]ens((or|ur|ier)\w*)?\b|cnsr")
_HARM = (
    r"dead|death|died|deceased|relapsed?|recur\w*|progress(ed|ion)|fail\w*"
    r"|tod|tot|verstorben|d[ée]c[èe]s|muerte|morte"
)
EVENT = re.compile(rf"\b((?<!adverse )event[so]?|evt|ereignis|{_HARM})\b")
BETTER_TIME = {
    "higher": re.compile(rf"surv|\b(os|[pder]fs|{_HARM})\b"),
    "lower": re.compile(r"\b(recover\w*|heal(ed|ing)|discharged?|resol(ved|ution)|cured?)\b"),
}
NO_EVENT = re.compile(
    rf"cnsr|\b(censored|zensiert|alive|living|survived)\b|\bnot? {EVENT.pattern}|{EVENT.pattern} free$"
    r"|disease free$"
)
# A status of something else, such as smoking, is not a time's.
STATUS = re.compile(
    r"(^|\b(vital|surv\w*|life|patient|final|last|follow ?up|fu|os|[pder]fs) ?)statu[st]"
    rf"|^(e|d|delta|fu?stat|os|[pder]fs)$|\balive\b|{EVENT.pattern}|{CENSORING.pattern}"
)
UNITS = {
    "hour": re.compile(r"\b(hours?|hrs)\b"),
    "day": re.compile(r"days?\b"),
    "week": re.compile(r"weeks?\b|\bwks\b"),
    "month": re.compile(r"months?\b|\b(mos?|mths?)\b"),
    "year": re.compile(r"years?\b|\byrs?\b"),
}
OCCASION = re.compile(r"visit|param|time ?point|type\b|\b(event|week|month|day|time|period|instance)\b")
BASELINE = re.compile(r"\b(base\w*|bl|screen\w*|pre)\b")


def suggests(name: str, meaning: re.Pattern[str]) -> bool:
    """Say whether a name has this meaning. Its words are split as in os_event, site2 and PatientID."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(meaning.search(" ".join(words).casefold()))


def suggests_duration(name: str) -> bool:
    """Say whether a name suggests a duration. In pain_week12, the unit only dates a visit."""
    return suggests(_NUMBERED_VISIT.sub(" ", name), TIME)
