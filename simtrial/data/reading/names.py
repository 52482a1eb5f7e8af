"""Guess from a column's name what it holds. A name never overrules the study's keys."""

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
_UNITS = {
    "minute": re.compile(r"\b(minutes?|minuten|mins)\b"),
    "hour": re.compile(r"\b(hours?|hrs|stunden|heures|horas)\b"),
    "day": re.compile(r"days?\b|\b(tagen?|jours?|d[ií]as)\b"),
    "week": re.compile(r"weeks?\b|\b(wks?|wochen|semaines?|semanas)\b"),
    "month": re.compile(r"months?\b|\b(mos?|mths?|monaten?|mois|meses)\b"),
    "year": re.compile(r"years?\b|\b(yrs?|jahren?|ans|années|años)\b"),
}
_UNIT_SYMBOLS = {"min": "minute", "h": "hour", "hr": "hour", "d": "day", "w": "week", "m": "month"}
_UNIT_SYMBOLS |= {"mon": "month", "y": "year", "a": "year"}
# In five_year_survival and death_within_a_year, the unit is that of a deadline.
_DEADLINE = re.compile(
    r"(?<![a-z])(one|two|three|four|five|six|ten|twelve|first|second|(within|at|after|by)[ _.-]+an?)"
    rf"[ _.-]*({'|'.join(_UNITS)}|yr)s?|(?<![a-z])(yr|wk|mo)[ _.-]?\d+|\d+[ _.-]?(wk|mo|hr|hour)s?(?![a-z])",
    re.IGNORECASE,
)
_SINGULAR = re.compile(rf"({'|'.join(_UNITS)})\b", re.IGNORECASE)
_UNIT = r"(units?|uom|einheit|unité|unidad)"
PARAMETER = re.compile(r"^(param(eter|cd)?|end ?point)( name| label)?$")
BARE_UNIT = re.compile(rf"^{_UNIT}$")
SHARED_UNIT = re.compile(
    rf"^((time|zeit|duration|follow ?up|fu|surv\w*|tte|analysis value) ?)?{_UNIT}( of time)?$|^aval ?u$"
    rf"|{PARAMETER.pattern}"
)
START = re.compile(r"start|begin|entry|\b(from|t|time|enter|rand\w*|a?stdt|a?stdy)\b")
CLUSTER = re.compile(
    rf"\b({_PLACE}|hosp|village|school|class(room)?|ward|household|community|facility|district"
    rf"|(nursing|care) home|gp|praxis|schule|dorf|[ée]cole|escuela)s?({_NUMBER}|gr)?\b"
)
REGIMEN = re.compile(r"group|arm|treat|trt|dos(e|age)|regimen|sequence|drug|\b(rx|tx)\b")
COUNT = re.compile(
    r"\b(n|num|number|count|total)\b|(event|episode|exacerbation|seizure|relapse|fall|attack)s"
)
EXPOSURE = re.compile(
    r"expos|follow ?up|at risk|offset|(person|patient) ?(time|year|month|day)|\b(fu|py(r|ear)?s?)\b"
)
OCCASION = re.compile(r"visit|param|time ?point|type\b|\b(event|week|month|day|time|period|instance)\b")
BASELINE = re.compile(r"\b(base\w*|bl|screen\w*|pre)\b")


def suggests(name: str, meaning: re.Pattern[str]) -> bool:
    """Say whether a name has this meaning. Its words are split as in os_event, site2 and PatientID."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(meaning.search(" ".join(words).casefold()))


def suggests_duration(name: str) -> bool:
    """Say whether a name suggests a duration. In pain_week12, the unit only dates a visit."""
    return suggests(_NUMBERED_VISIT.sub(" ", name), TIME)


def unit_in(text: str, alone: bool = False) -> str | None:
    """Return the one unit of time that a text names. A cell may hold a symbol `alone`, such as "d"."""
    if alone and (unit := _UNIT_SYMBOLS.get(text.casefold().rstrip("."))):
        return unit
    text = _DEADLINE.sub(" ", text)
    # In a phrase such as "time to the first day without fever", the day is no unit.
    prose = _SINGULAR.sub(" ", text) if len(text.split()) > 2 else text
    for part in (*re.findall(r"(?:[(\[]|\bin (?=\w+$))([^)\]]*)", text), prose):
        named = [unit for unit, word in _UNITS.items() if suggests(_NUMBERED_VISIT.sub(" ", part), word)]
        if len(named) == 1:
            return named[0]
    return None


def is_unit_of(name: str, other: str) -> bool:
    """Say whether a column's name is that of another's unit, as AVALU is of AVAL and os_unit of os_time."""
    own, whole = (re.sub(r"[\W_]", "", each.casefold()) for each in (name, other))
    stem = re.fullmatch(rf"(.+?)(u|{_UNIT})", own)
    return stem is not None and stem[1] in (whole, re.sub("(time|value|duration)$", "", whole))
