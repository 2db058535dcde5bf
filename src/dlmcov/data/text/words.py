"""The words for months, and for columns of times, in the languages of the larger data sites."""

import re
import unicodedata
from functools import cache

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november desember",
    "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien "
    "pazdziernik listopad grudzien",
    "ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
_ROLES = {
    "year": "year|yr|yyyy|jahr|annee|ano|anno|jaar|rok|год|年|(calendar|fiscal|financial) year|fy",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal|kvartal",
    "month": "month|mnth|mon|mo|monat|mois|mes|mese|maand|manad|месяц|月",
    "week": "week|wk|woche|kw|semaine|semana|iso week",
    "day": "day|dy|dd|tag|jour|dia|giorno|dag|日|day of month",
    "day of year": "doy|day of year|dayofyear|yday",
    "hour": "hour|hr|hh|stunde|heure|hora|uur|hour ending",
    "minute": "minute|minuto",
    "second": "second|sekunde",
    "period": "period|periode|periodo|time period|zeitraum|step|t",
    "time": "time|zeit|uhrzeit|timestamp|datetime|ts|epoch|unix|unix ?time(stamp)?|time utc",
    "date": "date|datum|fecha|data|ds|dt|ref date|yyyymm(dd)?|yearmon(th)?",
}
_LIKE_TIME = re.compile(
    r"(.* )?(date|datum|fecha|data|time|timestamp|datetime|period|year|jahr|month|quarter|day)"
    r"([ (].*)?"
)
_ABOUT_THE_RECORD = re.compile(r"updat|releas|publi|realtime|vintage|settle|expir|matur|\bdue\b")


def folded(text: str) -> str:
    """The text in lower case, without accents, and with single spaces between words."""
    text = unicodedata.normalize("NFD", text.casefold().replace("ı", "i").replace("_", " "))
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).split())


@cache
def _month_numbers() -> dict[str, int]:
    """The month of each name, and of each start of three letters or more that fits one alone."""
    found: dict[str, set[int]] = {"mrz": {3}, "mrt": {3}}
    for names in _MONTHS:
        for number, name in enumerate(folded(names).split(), 1):
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in found.items() if len(numbers) == 1}


def month_number(word: str) -> int | None:
    return _month_numbers().get(folded(word).removesuffix("."))


@cache
def _role_pattern() -> re.Pattern[str]:
    return re.compile("|".join(f"(?P<r{i}>{words})" for i, words in enumerate(_ROLES.values())))


def role_of(*names: str) -> str | None:
    """What a column holds, if one of its names is a word for a time and nothing more."""
    for name in names:
        if match := _role_pattern().fullmatch(folded(name).strip("<>[]")):
            return list(_ROLES)[int(str(match.lastgroup)[1:])]
    return None


def is_like_time(*names: str) -> bool:
    """Such as "observation date", but also "sales per day"."""
    return bool(role_of(*names)) or any(_LIKE_TIME.fullmatch(folded(name)) for name in names)


def is_about_the_record(name: str) -> bool:
    """Such as "last updated": a date, but not the date of the values."""
    return bool(_ABOUT_THE_RECORD.search(folded(name)))
