"""What the name of a column or a table suggests."""

import re
from collections.abc import Iterable

_PERSON = r"pat|patient|pers|person|subj|subject|member|bene|beneficiary|participant|student|enrol+(ee)?|people"
_DEATH = r"death|died|dead|deceased|\bdod\b|dth|\bddate|expire"
_ONSET = r"onset|symptom|\bill\b|illness|sick"
_MEANINGS = {
    # Ids
    "person": rf"(^| )({_PERSON})s? ?(id|no|nr|num|number|key)?$|^(e?patid|pid|eid|pnr|usubjid|mrn|lopnr|cpr)$",
    "persons": rf"\b({_PERSON}|demographic|cohort)s?\b",
    "id": rf"\b(id|pnr|mrn|lopnr|cpr|{_PERSON})\b|id$",
    "row": r"^(row|record|line|seq|index|unnamed|column)\b|^row(id|num)",
    # Times
    "date": r"date|\bdt\b",
    "birth": r"birth|born|\b[dy]ob|\bb(th|date)",
    "relative": r"mother|father|parent|partner|spouse|matern|patern",
    "death": _DEATH,
    "onset": _ONSET,
    "entry": r"entry|enter|start|begin|first|join|accept|baseline|index|recruit|enrol|random|inclu|regist"
    r"|\b(doe|from|agein|frd|crd)\b",
    "exit": r"exit|\bend|end(date|dt|time)?\b|stop|last|left|follow|di?schr?|\b(dox|tod|to|thru|until|ageout|out|fu)\b",
    "duration": r"time|follow|surviv|\bsurv\b|duration|\b(fu|hours|days|weeks|months|years)\b",
    "age": r"\bage",
    "occurred": r"event|\badm|onset|se?rvi?c|fill|issue|dispens|diagnos|^obs|^date$",
    "clerical": r"^(sys|enter|store)(date|time)|\b(entered|created?|updated?|modified|load(ed)?|extract|paid|valid)\b",
    "censor": r"emigra|lost|withdr|censor|transfer",
    # Outcomes
    "disease": rf"{_ONSET}|event|outcome|\bcase|diagnos|infect|stroke|cancer|fracture|infarct|relapse|recur|progress"
    r"|\b(dx|mi|chd|cvd)\b",
    "status": rf"{_DEATH}|\b(event|fail(ed|ure)?|outcome|case|ill|sick)\b|^(vital |fu |\w{{1,2}})?stat(us)?$|^disease$",
    "censored": r"^cens",
    "diagnosis": r"icd|dia?gn|dgns|\b(diag|dx)|medcode|snomed|cause",
    "code": r"code(id)?$|\bcode",
    "product": r"^(drug|medication|product)( name)?$|\b(atc|ndc|prod)|(drug|bnf) ?code",
    # Tables of records
    "observation": r"enrol|observ|cover|insur|payer|registr|member|eligib",
    "care": r"condition|clinical|admission|patient|claim|hospital|stay|visit|encounter|procedure|episode",
    "treatment": r"transplant|vaccin|immuni|treat|therap|expos|drug|medicat|medicine|fill|prescri|dispens|pharm"
    r"|\b(rx|pde|dose)\b",
    "lasting": r"transplant|vaccin|immuni",
    "supply": r"supp?l(y|ied)|days? ?sup",
    "days": r"days|duration",
    "sex": r"sex|gender",
    # Tables of counts
    "count": r"event|case|death|\bcounts?\b|observed|incident|admission|^(d|n|number|freq(uency)?)$",
    "person_time": r"(person|patient|pers|\bp) ?(year|yr|month|week|day|time)|\b(py|pyar)\b|(time|years|days) at risk",
    "population": r"popul|\bpop|resident|inhabit|denom|births|at risk|^(persons|people)$",
    "estimate": r"rate|ratio\b|\bper\b|percent|\b(pct|lower|upper|ci|se|error|expected|mean|median|incidence)\b",
}


def means(name: str, *meanings: str) -> bool:
    """Whether a name suggests any of some meanings, such as "birth"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower().strip()
    return any(re.search(_MEANINGS[meaning], words) for meaning in meanings)


def named(meaning: str, names: Iterable[str]) -> list[str]:
    """The names that suggest a meaning."""
    return [name for name in names if means(name, meaning)]


def unit_in(name: str) -> str | None:
    """The unit of time that a name holds."""
    units = {"hour": "hours", "day": "days", "week": "weeks", "month": "months", "year": "years", "yr": "years"}
    return next((unit for word, unit in units.items() if word in name.lower()), None)
